"""The staging agent."""

from collections.abc import Sequence
from itertools import groupby
from math import isnan
from typing import NamedTuple, Self

import msgspec
import numpy as np

from somno_agents import profile
from somno_agents.agent import Batcher
from somno_agents.signals.inference import Floats
from somno_agents.staging.model import AWAKE, LIVE, MIXES, by_stage, choose, mix_for, pooled
from somno_agents.staging.presence import Lifelessness
from somno_agents.staging.running import Running
from somno_agents.staging.traits import Traits, with_sounds
from somno_schemas.channels import Channel
from somno_schemas.records import STAGES, BreathingEpoch, MovementEpoch, OnsetEpoch, PsdEpoch, SnoreEpoch, StageEpoch
from somno_schemas.samples import NightStart


class _Present(NamedTuple):
    record: StageEpoch
    row: Floats
    mix: str
    was_up: bool


class Staging(Batcher):
    """Stages each epoch from whichever of pulse, movement and breathing it has, against the sleeper's own baselines.

    A record's `features` are the epoch's traits, from which the morning stages it again.
    """

    lifelessness: Lifelessness = msgspec.field(default_factory=Lifelessness)
    traits: Traits = msgspec.field(default_factory=Traits)
    running: Running = msgspec.field(default_factory=Running)
    memories: dict[str, bytes] = {}
    was_up: bool = False

    @classmethod
    def begin(cls, start: NightStart) -> Self:
        return cls(running=Running(baselines=profile.priors(start.profile)))

    def run(
        self,
        movement: Sequence[MovementEpoch],
        psd: Sequence[PsdEpoch],
        breathing: Sequence[BreathingEpoch],
        snoring: Sequence[SnoreEpoch],
        onset: Sequence[OnsetEpoch],
    ) -> list[StageEpoch]:
        present: list[_Present] = []
        records = [self._read(*each, present) for each in zip(movement, psd, breathing, snoring, strict=True)]
        for mix, alike in groupby(present, lambda each: each.mix):
            self._stage(mix, list(alike))
        return records

    def _read(
        self, movement: MovementEpoch, psd: PsdEpoch, breathing: BreathingEpoch, snoring: SnoreEpoch, to: list[_Present]
    ) -> StageEpoch:
        """The epoch's record without a stage. If it is to have one, it joins `to`."""
        unworn = self.lifelessness.update(movement, psd, breathing)
        mat = [] if movement.in_bed is None else [Channel.MAT]
        if movement.in_bed is False:
            self.was_up = True
            return StageEpoch.of(movement, presence="out_of_bed", sensors=mat)
        row = self.traits.read(movement, psd, breathing, snoring)
        by_sound = with_sounds(row, snoring)
        mix = mix_for(row)
        if unworn or mix is None:
            return StageEpoch.of(movement)
        body = psd.sensors or (breathing.sensors + snoring.sensors if "breath" in mix or by_sound else [])
        record = StageEpoch.of(
            movement,
            presence="present",
            sensors=list(dict.fromkeys(body + movement.sensors + mat)),
            features=[None if isnan(trait) else trait for trait in row.tolist()],
        )
        to.append(_Present(record, row, mix, self.was_up))
        self.was_up = False
        return record

    def _stage(self, mix: str, epochs: list[_Present]) -> None:
        model, features, said = LIVE(), self.running.update(np.array([each.row for each in epochs])), {}
        for name in MIXES[mix].shares:
            said[name], self.memories[name] = model.experts[name](features, self.memories.get(name, b""))
        verdicts = pooled(mix, said)
        for index, each in enumerate(epochs):
            if each.was_up:  # nobody gets back into bed asleep
                verdicts[index] = AWAKE
        for each, chances, easy in zip(epochs, by_stage(verdicts).tolist(), model.easy(verdicts).tolist(), strict=True):
            record, stage = each.record, choose(mix, chances)
            record.probabilities, record.easy = [round(chance, 3) for chance in chances], round(easy, 3)
            record.stage, record.confidence = STAGES[stage], record.probabilities[stage]
