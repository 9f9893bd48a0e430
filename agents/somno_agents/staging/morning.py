"""The morning's stages."""

from collections.abc import Sequence

import numpy as np

from somno_agents.findings import Findings, Staged
from somno_agents.signals.inference import Floats
from somno_agents.staging.hindsight import hindsight
from somno_agents.staging.model import AWAKE, MIXES, MORNING, by_stage, choose, mix_for, pooled
from somno_agents.staging.presence import unworn
from somno_schemas.records import STAGES
from somno_schemas.samples import NightStart

# The live model errs differently from the morning's, so it keeps a vote.
LIVE_SHARE = 0.25
# Light, deep and REM as shares of sleep in the sleep-accel nights (Walch and others 2019).
TYPICAL_SLEEP = np.array([0.626, 0.139, 0.235])
EVENING, FULL_SLEEP_EPOCHS = 0.6, 600
BLUR = np.array([1, 2, 3, 4, 3, 2, 1]) / 16


def stage_night(start: NightStart, night: Sequence[Findings]) -> list[Staged]:
    """Stages each epoch in which the sleeper was there, in the light of all the others."""
    staged = [
        Staged("no_signal", None, None, [])
        if lifeless and each.live.presence == "present"
        else Staged(each.live.presence, None, None, each.live.sensors)
        for each, lifeless in zip(night, unworn(night), strict=True)
    ]
    present = [index for index, each in enumerate(staged) if each.presence == "present"]
    if not present:
        return staged
    rows = np.array([night[index].live.features for index in present], float)
    features, mixes = hindsight(rows), [mix for row in rows if (mix := mix_for(row))]
    needed = {name for mix in mixes for name in MIXES[mix].shares}
    said = {name: MORNING().experts[name](features)[0] for name in needed}
    verdicts = np.empty((len(rows), len(AWAKE)))
    for mix in set(mixes):
        np.copyto(verdicts, pooled(mix, said), where=np.equal(mixes, mix)[:, None])
    live = np.array([night[index].live.probabilities for index in present])
    chances = (1 - LIVE_SHARE) * by_stage(verdicts) + LIVE_SHARE * live
    by_beats = np.array([[mix == "beats"] for mix in mixes])
    chances = np.where(by_beats, _blurred(chances), _evened(chances))
    for index, mix, own in zip(present, mixes, chances.tolist(), strict=True):
        # Nobody gets back into bed asleep.
        probabilities = by_stage(AWAKE).tolist() if index and staged[index - 1].presence == "out_of_bed" else own
        stage = choose(mix, probabilities)
        staged[index] = Staged("present", STAGES[stage], round(probabilities[stage], 3), staged[index].sensors)
    return staged


def _evened(chances: Floats) -> Floats:
    """Draws the night's shares of light, deep and REM part of the way to the typical ones. Wake stays as it is.

    Much of a night's excess of a stage is the sleeper's way of showing it. A short sleep need not be typical.
    """
    sleep = chances[:, 1:]
    pull = EVENING * min(1.0, float(sleep.sum()) / FULL_SLEEP_EPOCHS) ** 2
    drawn = sleep * (TYPICAL_SLEEP * sleep.sum() / sleep.sum(axis=0)) ** pull
    return np.hstack((chances[:, :1], drawn * (sleep.sum(axis=1) / drawn.sum(axis=1))[:, None]))


def _blurred(chances: Floats) -> Floats:
    """The beats expert has little memory, and flickers."""
    padded = np.pad(chances, ((len(BLUR) // 2,) * 2, (0, 0)), "edge")
    return np.column_stack([np.convolve(column, BLUR, "valid") for column in padded.T])
