"""The morning's stages."""

from collections.abc import Sequence

import numpy as np

from somno_agents.findings import Findings, Staged
from somno_agents.staging.model import AWAKE, STAGER, choose
from somno_agents.staging.presence import unworn
from somno_agents.staging.rows import row_in
from somno_schemas.records import STAGES


def stage_night(night: Sequence[Findings]) -> list[Staged]:
    """Stages each epoch that had a live stage again, in the light of all the others."""
    staged = [
        Staged("no_signal", None, None, [])
        if lifeless and each.live.presence == "present"
        else Staged(each.live.presence, None, None, each.live.sensors)
        for each, lifeless in zip(night, unworn(night), strict=True)
    ]
    present = [index for index, each in enumerate(staged) if each.presence == "present" and night[index].live.stage]
    if not present:
        return staged
    rows = np.array([row_in(night[index]) for index in present], float)
    for index, own in zip(present, STAGER().morning(rows).tolist(), strict=True):
        # Nobody gets back into bed asleep.
        probabilities = AWAKE if index and staged[index - 1].presence == "out_of_bed" else own
        stage = choose(probabilities, night[index].psd.heart_rate is not None)
        staged[index] = Staged("present", STAGES[stage], round(probabilities[stage], 3), staged[index].sensors)
    return staged
