"""The live features: the night so far at several time scales, against the sleeper's running baselines."""

from functools import cache, lru_cache
from math import exp, isnan, log, log1p, nan, sqrt
from typing import TYPE_CHECKING

import msgspec
import numpy as np
from msgspec import Struct

from somno_agents.signals.arrays import floats
from somno_agents.signals.inference import Floats
from somno_agents.staging.traits import BEATS, BODY_TRAITS, BREATH, RATE, STIR, VARIABILITY

if TYPE_CHECKING:
    from river.stats import Var

# Durations are in epochs. The first span is the epoch itself.
SPANS = np.array([1.001, 2.5, 6, 16, 45, 120])[:, None]
# A baseline weighs no more than this, so that it follows the night's drift.
BASELINE_EPOCHS = 360
# Keeps a trait that has hardly varied yet from looking extreme.
MIN_DEVIATION = 0.03
# Clocks stop at the length of the nights in training.
CLOCK_EPOCHS, STILL_EPOCHS = 960, 240
# A stir this many times the sleeper's typical one is a large one.
LARGE_STIR = 1.0
# The resting rate creeps up by this share an epoch until the pulse comes down to it again.
RESTING_CREEP = 0.0003
# An epoch whose rate is this share above that of the last minutes is an arousal.
SURGE = 0.07
# The sleeper counts as settled while less than this share of the last minutes held a stir.
SETTLED_SHARE = 0.12

Features = dict[str, Floats]

_BODY = len(BODY_TRAITS)
_KEPT = 1 - 1 / SPANS


@cache
def _river_var() -> "type[Var]":
    """River is slow to import, and even a repeated import statement takes as long as an update."""
    from river.stats import Var

    return Var


class Baseline(Struct, array_like=True):
    """A trait's running mean and variance: river's `Var`, at rest as plain data."""

    weight: float = 0.0
    mean: float = 0.0
    variance: float = 0.0

    def update(self, value: float, most: float = BASELINE_EPOCHS) -> None:
        running = _river_var()(0)
        if weight := self.weight if self.weight < most - 1 else most - 1:
            # Two points, a deviation to each side of the mean, have the moments of all that was seen.
            deviation = sqrt(self.variance)
            running.update(self.mean - deviation, weight / 2)
            running.update(self.mean + deviation, weight / 2)
        running.update(value)
        variance = running.get()
        self.weight, self.mean, self.variance = weight + 1.0, running.mean.get(), variance if variance > 0 else 0.0


def stir_levels(ratio: Floats) -> Floats:
    """Whether it moved, how much, and whether a lot, from a stir as a multiple of the sleeper's typical one."""
    levels = np.array([ratio > 0, np.log1p(3 * np.minimum(ratio, 20)), np.minimum(ratio / LARGE_STIR, 2) ** 2 / 4])
    return np.where(np.isnan(ratio), nan, levels).T


@lru_cache(16)
def _stir_levels_at(ratio: float) -> Floats:
    """Most epochs have no stir, or no sensor for one."""
    return stir_levels(np.array(ratio))


def clock(epochs: Floats) -> Floats:
    """Time in bed, and bumps along it that let a linear model learn the first cycles."""
    epochs = np.minimum(epochs, CLOCK_EPOCHS)[..., None]
    bumps = np.exp(-(((epochs - (70, 130, 200, 280)) / 45) ** 2))
    return np.concatenate([epochs / CLOCK_EPOCHS, np.exp(-epochs / (20, 50, 200)), bumps], axis=-1)


_CLOCKS = clock(np.arange(CLOCK_EPOCHS + 1.0))


class Running(Struct):
    """`means` packs the exponential means of every trait at each span, and how much evidence each holds."""

    baselines: list[Baseline] = msgspec.field(default_factory=lambda: [Baseline() for _ in BODY_TRAITS])
    log_stir: Baseline = msgspec.field(default_factory=Baseline)
    means: bytes = b""
    resting: float | None = None
    epochs: int = 0
    settled_epochs: int = 0
    since_stir: int = 0
    since_large_stir: int = 0
    since_surge: int = 0

    def update(self, rows: Floats) -> Features:
        """Takes a row of traits for each epoch, and gives each sense's features: over time, and of the epoch alone."""
        count, traits = len(rows), rows.tolist()
        usual, variance = self._baselines(traits)
        ratios = [self._against_typical(row[STIR]) for row in traits]
        means = self._means(np.concatenate((rows[:, :_BODY], [_stir_levels_at(ratio) for ratio in ratios]), axis=1))
        body, stirs = means[..., :_BODY], means[..., _BODY:]
        scores = (body - usual[:, None]) / np.sqrt(variance + MIN_DEVIATION**2)[:, None]
        pulse = np.array(list(map(self._pulse, body[..., RATE].tolist(), usual[:, RATE].tolist())))
        stillness = np.array(list(map(self._stillness, ratios, stirs[:, 2, 0].tolist())))
        time = _CLOCKS.take(np.arange(self.epochs + 1, self.epochs + count + 1), axis=0, mode="clip")
        self.epochs += count
        stirs, plain = np.sqrt(stirs).reshape(count, -1), body[:, :4, VARIABILITY.start : BEATS.stop]
        return {
            "clock": time,
            "rate": np.concatenate((scores[..., RATE], pulse), axis=1),
            "heart": scores[..., VARIABILITY].reshape(count, -1),
            "beats": np.concatenate((plain.reshape(count, -1), scores[:, 2, : BEATS.stop]), axis=1),
            "breath": scores[:, :5, BREATH].reshape(count, -1),
            "stir": np.concatenate((stirs, stillness), axis=1),
            "clock now": time[:, :4],
            "rate now": np.concatenate((scores[:, :1, RATE], pulse[:, ::6]), axis=1),
            "heart now": scores[:, 0, VARIABILITY],
            "beats now": rows[:, VARIABILITY.start : BEATS.stop],
            "breath now": scores[:, 0, BREATH],
            "stir now": stirs[:, :3],
        }

    def _baselines(self, traits: list[list[float]]) -> Floats:
        """The means and the variances, as they stand after each epoch."""
        means: list[float] = []
        variances: list[float] = []
        for row in traits:
            for baseline, value in zip(self.baselines, row, strict=False):
                if not isnan(value):
                    baseline.update(value)
            means += [baseline.mean for baseline in self.baselines]
            variances += [baseline.variance for baseline in self.baselines]
        return floats(means + variances).reshape(2, len(traits), -1)

    def _against_typical(self, stir: float) -> float:
        if not stir > 0:
            return nan if isnan(stir) else stir  # only the same NaN is found in a cache
        self.log_stir.update(log(stir))
        # Rounded, so that a sensor's scale cannot tip a comparison through the last digit.
        return round(stir / exp(self.log_stir.mean), 4)

    def _means(self, values: Floats) -> Floats:
        """A mean stands while its sensor is silent, and is soon replaced when the sensor comes back."""
        shape = (2, len(SPANS), values.shape[1])
        kept = np.frombuffer(self.means, np.float32).reshape(shape) if self.means else np.zeros(shape)
        states, knowns = np.empty((len(values), *shape)), 1.0 - np.isnan(values)
        # Repeated for each span beforehand, as numpy is slow to broadcast.
        rows, knowns = np.array((np.where(knowns, values, 0), knowns))[:, :, None].repeat(len(SPANS), axis=2)
        decay = _KEPT.repeat(shape[2], axis=1)
        for state, row, known in zip(states, rows, knowns, strict=True):
            means, evidence = kept.astype(float)
            state[1] = evidence = evidence * decay + known
            state[0] = means + (row - means) * known / np.maximum(evidence, 1)
            kept = state.astype(np.float32)
        self.means = kept.tobytes()
        return np.where(states[:, 1] > 0, states[:, 0], nan)

    def _stillness(self, ratio: float, stirring: float) -> list[float]:
        """The time since a stir and since a large one, then the clock of the time spent settled."""
        self.settled_epochs += not stirring > SETTLED_SHARE
        self.since_stir = 0 if ratio > 0 else self.since_stir + 1
        self.since_large_stir = 0 if ratio > LARGE_STIR else self.since_large_stir + 1
        since = [log1p(min(each, STILL_EPOCHS)) for each in (self.since_stir, self.since_large_stir)]
        return [*since, *_CLOCKS[min(self.settled_epochs, CLOCK_EPOCHS)].tolist()]

    def _pulse(self, rates: list[float], usual: float) -> list[float]:
        now, fast, recent, slow, slower, slowest = rates
        if not isnan(recent):
            self.resting = recent if self.resting is None else min(recent, self.resting + RESTING_CREEP)
        self.since_surge = 0 if now - slow > SURGE else self.since_surge + 1
        resting = nan if self.resting is None else self.resting
        rises = [now - slow, fast - slower, recent - slower, recent - slowest, slow - slowest, recent - usual]
        return [*rises, fast - resting, slow - resting, log1p(min(self.since_surge, STILL_EPOCHS))]
