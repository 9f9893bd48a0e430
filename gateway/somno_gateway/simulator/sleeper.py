"""What a simulated sleeper does through the night, second by second, before any sensor measures it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count, islice, repeat

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from somno_schemas.records import Stage
from somno_schemas.samples import EPOCH_S

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

# All figures in this package are chosen to look like a healthy adult. None is fitted to data.
CYCLE_MIN = 90
BREATHS_A_MINUTE: dict[Stage, float] = {"wake": 16, "light": 14, "deep": 13, "rem": 16}
BREATH_RATE_SPREAD: dict[Stage, float] = {"wake": 2, "light": 0.7, "deep": 0.3, "rem": 2}
MOVES_A_MINUTE: dict[Stage, float] = {"wake": 2.5, "light": 0.07, "deep": 0.01, "rem": 0.04}
MOVE_G: dict[Stage, float] = {"wake": 0.25, "light": 0.12, "deep": 0.08, "rem": 0.05}
MOVE_S: dict[Stage, float] = {"wake": 6, "light": 3, "deep": 2, "rem": 1}
BOUT_S = 10 * 60
GASP_S = 8


@dataclass(frozen=True)
class Sleeper:
    """The true course of a simulated night. `stages` has one entry an epoch; every array has one a second."""

    stages: list[Stage]
    breaths: Floats
    movement_g: Floats
    snoring: Flags
    apnea: Flags

    @property
    def seconds(self) -> int:
        """The night's length."""
        return len(self.stages) * EPOCH_S

    @property
    def gasping(self) -> Flags:
        """The first breaths after each apnea."""
        return (trailing_mean(self.apnea, GASP_S) > 0) & ~self.apnea

    def breath_at(self, t_s: Floats) -> Floats:
        """The breathing waveform: 1 at the height of breathing in, and -1 at that of breathing out."""
        return np.sin(2 * np.pi * at(t_s, self.breaths))


def simulate_sleeper(rng: Generator, epochs: int, snoring: float, apnea: float) -> Sleeper:
    """A night of so many epochs. `snoring` and `apnea` are the shares of sleep spent in bouts of each."""
    stages = list(islice(_stages(rng), epochs))
    asleep = np.repeat([stage != "wake" for stage in stages], EPOCH_S)
    spread = by_stage(stages, BREATH_RATE_SPREAD) * drift(rng, len(asleep), period_s=15)
    return Sleeper(
        stages=stages,
        breaths=np.cumsum(by_stage(stages, BREATHS_A_MINUTE) + spread) / 60,
        movement_g=_movements(rng, stages),
        snoring=_bouts(rng, asleep, snoring),
        apnea=_pauses(rng, _bouts(rng, asleep, apnea)),
    )


def by_stage(stages: list[Stage], table: Mapping[Stage, float]) -> Floats:
    """The table's value for each second."""
    return np.repeat(np.array([table[stage] for stage in stages], dtype=np.float64), EPOCH_S)


def drift(rng: Generator, seconds: int, period_s: int) -> Floats:
    """Slow noise of about unit size, which takes a new course every `period_s`."""
    return at(np.arange(seconds) / period_s, rng.normal(size=seconds // period_s + 2))


def trailing_mean(values: Floats | Flags, seconds: int, delay_s: int = 0) -> Floats:
    """A causal moving average over `seconds`, delayed by `delay_s`: a body responds gradually, and late."""
    padded = np.pad(values.astype(np.float64), (seconds - 1 + delay_s, 0), mode="edge")
    return np.convolve(padded, np.full(seconds, 1 / seconds), mode="valid")[: len(values)].astype(np.float64)


def at(t_s: Floats, each_second: Floats) -> Floats:
    """Interpolates a series of one value a second at these times."""
    return np.asarray(np.interp(t_s, np.arange(len(each_second)), each_second))


def _stages(rng: Generator) -> Iterator[Stage]:
    """Endless cycles, in which deep sleep gives way to REM and wakings grow more likely."""

    def stay(stage: Stage, minutes: float) -> Iterator[Stage]:
        return repeat(stage, round(minutes * 60 / EPOCH_S))

    yield from stay("wake", np.clip(rng.lognormal(np.log(14), 0.45), 5, 45))
    for cycle in count():
        deep_min = 40 * 0.58**cycle * rng.uniform(0.75, 1.25) if cycle < 4 else 0
        rem_min = min(10 + 6 * cycle, 32) * rng.uniform(0.75, 1.25)
        light_min = max(CYCLE_MIN * rng.uniform(0.9, 1.1) - deep_min - rem_min, 20)
        descent, ascent = rng.uniform(0.35, 0.55), rng.uniform(0.15, 0.3)
        yield from stay("light", light_min * descent)
        yield from stay("deep", deep_min)
        yield from stay("light", light_min * ascent)
        if rng.random() < 0.5:
            yield from stay("wake", rng.uniform(0.5, 2))
        yield from stay("light", light_min * (1 - descent - ascent))
        yield from stay("rem", rem_min)
        if rng.random() < 0.5 + 0.1 * cycle:
            yield from stay("wake", min(1 + rng.exponential(3), 15))


def _movements(rng: Generator, stages: list[Stage]) -> Floats:
    rate, size_g, length_s = (by_stage(stages, table) for table in (MOVES_A_MINUTE, MOVE_G, MOVE_S))
    movement_g = np.zeros(len(rate))
    for second in np.flatnonzero(rng.random(len(rate)) < rate / 60):
        end = second + 1 + int(rng.exponential(length_s[second]))
        movement_g[second:end] = size_g[second] * rng.uniform(0.4, 1.6)
    return movement_g


def _bouts(rng: Generator, asleep: Flags, share: float) -> Flags:
    """Stretches of some minutes that together cover the share of sleep."""
    propensity = drift(rng, len(asleep), BOUT_S)
    sleep_s = np.flatnonzero(asleep)
    most_prone = sleep_s[np.argsort(-propensity[sleep_s], kind="stable")]
    bouts = np.zeros_like(asleep)
    bouts[most_prone[: round(share * len(sleep_s))]] = True
    return bouts


def _pauses(rng: Generator, bouts: Flags) -> Flags:
    """Within a bout, breathing stops for 15 to 35 s about once a minute."""
    pauses = np.zeros_like(bouts)
    second = 0
    while second < len(bouts):
        end = second + int(rng.integers(15, 36))
        pauses[second:end] = bouts[second:end].all()
        second = end + int(rng.integers(22, 36))
    return pauses
