"""The apnea agent."""

import math
from collections.abc import Callable, Sequence

import msgspec
import numpy as np
from msgspec import Struct

from somno_agents.agents.apnea.features import (
    LIVE_DECAY,
    LIVE_WINDOW_S,
    UNMEASURED,
    Seconds,
    live_heart,
    live_oxygen,
    measure,
)
from somno_agents.agents.apnea.model import LIVE_HEART, LIVE_OXYGEN, Ensemble, fuse_log_odds
from somno_agents.agents.base import BatchAgent
from somno_agents.models import LazyModel
from somno_agents.signals.arrays import Floats
from somno_agents.signals.oximetry import Desaturations
from somno_agents.signals.tachogram import interpolate_gaps
from somno_schemas.channels import Channel
from somno_schemas.records import ApneaEpoch, Epoch
from somno_schemas.samples import EPOCH_S

# Half of the window must be measured, and half of the epoch.
MIN_WINDOW_S, MIN_EPOCH_S = LIVE_WINDOW_S // 2, EPOCH_S // 2

_WINDOW_EPOCHS = LIVE_WINDOW_S // EPOCH_S
_NO_WINDOW = np.full(LIVE_WINDOW_S, np.nan)


class SignalWindow(Struct):
    """One signal's last three minutes, and an exponential mean of their features. Both are packed floats."""

    seconds: bytes = b""
    running_mean: bytes = msgspec.field(default=b"", name="usual")

    def log_odds(
        self, epochs: list[Floats], describe: Callable[[Floats], Floats], model: LazyModel[Ensemble]
    ) -> list[float]:
        """Adds each epoch's seconds, and gives the log-odds of apnea after each; NaN where too few are measured."""
        odds = [math.nan] * len(epochs)
        if not self.seconds and all(each is UNMEASURED for each in epochs):
            return odds
        seconds = np.concatenate([(np.frombuffer(self.seconds) if self.seconds else _NO_WINDOW)[EPOCH_S:], *epochs])
        known = (~np.isnan(seconds)).reshape(-1, EPOCH_S).sum(axis=1).tolist()
        counts = [sum(known[first : first + _WINDOW_EPOCHS]) for first in range(len(epochs))]
        self.seconds = seconds[-LIVE_WINDOW_S:].tobytes() if counts[-1] else b""
        windows = {}
        for index, count in enumerate(counts):
            if count >= MIN_WINDOW_S and known[index + _WINDOW_EPOCHS - 1] >= MIN_EPOCH_S:
                window = seconds[index * EPOCH_S : index * EPOCH_S + LIVE_WINDOW_S]
                windows[index] = window if count == LIVE_WINDOW_S else interpolate_gaps(window)
        described, rows = iter(describe(np.array(list(windows.values()))) if windows else ()), []
        for index, count in enumerate(counts):
            if index in windows:
                rows.append(self._with_running_mean(next(described)))
            elif count < MIN_WINDOW_S:
                self.running_mean = b""
        for index, each in zip(windows, model()(np.array(rows)).tolist() if rows else (), strict=True):
            odds[index] = each
        return odds

    def _with_running_mean(self, now: Floats) -> Floats:
        running_mean = (
            LIVE_DECAY * np.frombuffer(self.running_mean) + (1 - LIVE_DECAY) * now if self.running_mean else now
        )
        self.running_mean = running_mean.tobytes()
        return np.concatenate([now, running_mean])


class Apnea(BatchAgent):
    """Gives the chance of apnea in the last minute from the heart's rhythm and oxygen, and counts desaturations."""

    heart: SignalWindow = msgspec.field(default_factory=SignalWindow)
    oxygen: SignalWindow = msgspec.field(default_factory=SignalWindow)
    dips: Desaturations = msgspec.field(default_factory=Desaturations)

    def run(self, epochs: Sequence[Epoch]) -> list[ApneaEpoch]:
        """Screens consecutive epochs."""
        measured = measure(epochs)
        heart = self.heart.log_odds([seconds.interval_ms for seconds, _ in measured], live_heart, LIVE_HEART)
        oxygen = self.oxygen.log_odds([seconds.spo2 for seconds, _ in measured], live_oxygen, LIVE_OXYGEN)
        probabilities = fuse_log_odds(np.array(heart), np.array(oxygen)).tolist()
        return [
            self._record(epoch, *each, probability)
            for epoch, each, probability in zip(epochs, measured, probabilities, strict=True)
        ]

    def _record(self, epoch: Epoch, seconds: Seconds, sensors: list[Channel], probability: float) -> ApneaEpoch:
        record = ApneaEpoch.of(epoch, sensors=sensors, features=seconds.packed() if sensors else [])
        if spo2 := epoch.get(Channel.SPO2) if Channel.SPO2 in sensors else None:
            record.spo2 = round(sum(spo2.values) / len(spo2.values), 1)
            record.desaturations = self.dips.count(seconds.spo2.tolist())
        else:
            self.dips = Desaturations()
        if epoch.in_bed is not False and not math.isnan(probability):
            record.apnea = round(probability, 3)
        return record
