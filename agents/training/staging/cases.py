"""Labelled nights as the staging agent receives them, with all their sensors or with fewer."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from somno_agents.findings import Findings, Staged
from somno_agents.signals.inference import Floats
from somno_agents.staging import Staging
from somno_agents.staging.hindsight import hindsight
from somno_agents.staging.model import mix_for
from somno_agents.staging.morning import stage_night
from somno_agents.staging.running import Features, Running
from somno_agents.staging.traits import Traits
from somno_gateway.nights import RecordedNight
from somno_gateway.recording import Recording, Signal
from somno_schemas.channels import Channel
from somno_schemas.records import (
    ApneaEpoch,
    BreathingEpoch,
    MovementEpoch,
    OnsetEpoch,
    PsdEpoch,
    Record,
    SnoreEpoch,
    StageEpoch,
)
from training import datasets
from training.datasets import UNSCORED, Labelled, Labels
from training.running import Run

_READ: tuple[type[Record], ...] = (MovementEpoch, PsdEpoch, BreathingEpoch, SnoreEpoch, OnsetEpoch)


class Examples(NamedTuple):
    """A row for each epoch with a signal. `psg_next` is the stage of the epoch after it."""

    traits: Floats
    live: Features
    morning: Features
    psg: Labels
    psg_next: Labels


@dataclass
class Case:
    """A night, and what the agents before staging said of it. They have no weights, so once serves every fold."""

    labelled: Labelled
    records: list[list[Any]]

    @classmethod
    def of(cls, labelled: Labelled) -> "Case":
        run = Run(labelled.night, "onset", "breathing", "snoring")
        return cls(labelled, [run[kind] for kind in _READ])

    @property
    def person(self) -> str:
        return self.labelled.person

    def without(self, *kinds: type) -> "Case":
        """The night as it would be had those agents had no signal."""
        lanes = zip(_READ, self.records, strict=True)
        return Case(self.labelled, [[k.of(each) for each in lane] if k in kinds else lane for k, lane in lanes])

    def staged(self) -> tuple[list[StageEpoch], list[Staged]]:
        """What the staging agent says live, and the night agent's staging in the morning."""
        start = self.records[0][0].start
        sets = [records for records in zip(*self.records, strict=True) if not records[0].only_ends_the_night]
        live = Staging.begin(start).run(*zip(*sets, strict=True))
        night = [
            Findings(movement, psd, breathing, snoring, ApneaEpoch.of(movement), onset, stage)
            for (movement, psd, breathing, snoring, onset), stage in zip(sets, live, strict=True)
        ]
        return live, stage_night(start, night)

    @cached_property
    def examples(self) -> Examples:
        traits, running = Traits(), Running()
        rows = np.array([traits.read(*records) for records in zip(*self.records[:4], strict=True)])
        present = np.flatnonzero([mix_for(row) is not None for row in rows])
        psg = np.concatenate([self.labelled.psg, np.full(len(rows) + 1, UNSCORED)])
        live = running.update(rows[present])
        return Examples(rows[present], live, hindsight(rows[present]), psg[present], psg[present + 1])


def once_a_minute(night: RecordedNight) -> RecordedNight:
    """The night with the first heart rate of each minute, as many watches export it."""

    def thinned(signal: Signal) -> Signal:
        if signal.channel != Channel.HEART_RATE:
            return signal
        minutes, firsts = np.unique((signal.t_ms - night.start_ms) // 60_000, return_index=True)
        return Signal(signal.channel, night.start_ms + 60_000 * minutes, signal.values[firsts])

    return replace(night, recordings=[Recording(r.source, list(map(thinned, r.signals))) for r in night.recordings])


@cache
def wrist() -> list[Case]:
    return [Case.of(each) for each in datasets.sleep_accel()]


@cache
def sparse_wrist() -> list[Case]:
    return [Case.of(replace(each, night=once_a_minute(each.night))) for each in datasets.sleep_accel()]


@cache
def beats() -> list[Case]:
    return [Case.of(each) for each in datasets.slpdb()]
