"""The morning's features: each epoch with what came before and after it, against the whole night.

None of them counts back from the night's end, as a recording may stop early or run on.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from somno_agents.signals.inference import Floats
from somno_agents.signals.ranks import percentiles
from somno_agents.staging.running import (
    LARGE_STIR,
    MIN_DEVIATION,
    SETTLED_SHARE,
    STILL_EPOCHS,
    SURGE,
    Features,
    clock,
    stir_levels,
)
from somno_agents.staging.traits import BEATS, BREATH, HEART, RATE, STIR, VARIABILITY

# In epochs: the deviations of centred Gaussian windows, and the spans of one-sided exponential ones.
CENTRED, SIDED = (1.5, 4, 10, 25, 70), (4, 16)


def _kernels() -> list[Floats]:
    kernels = [np.exp(-0.5 * (np.arange(-round(3 * width), round(3 * width) + 1) / width) ** 2) for width in CENTRED]
    for span in SIDED:
        lags = np.arange(-4 * span, 4 * span + 1)
        past = np.where(lags >= 0, np.exp(-np.abs(lags) / span), 0)
        kernels += [past, past[::-1]]
    return kernels


_KERNELS = _kernels()
# Of the traits of beats and breath, only the first few windows are used.
_NEAR_KERNELS = 4


def hindsight(rows: Floats) -> Features:
    """The features of each sense, from the traits of every epoch in which the sleeper was there."""
    traits = rows[:, : BREATH.stop].T
    windows = [*map(_around, traits[HEART]), *(_around(trait, _NEAR_KERNELS) for trait in traits[HEART.stop :])]
    scores = [_against_the_night(each) for each in windows]
    scores[HEART] = map(_with_ranks, scores[HEART], windows[HEART])
    plain = [each[:, :4] for each in windows[VARIABILITY.start : BEATS.stop]]
    time, pulse, stirs = clock(np.arange(1.0, len(rows) + 1)), _pulse(windows[RATE]), _stirs(rows[:, STIR])
    now = np.column_stack([each[:, 0] for each in scores])
    return {
        "clock": time,
        "rate": np.hstack([scores[RATE], pulse]),
        "heart": np.hstack(scores[VARIABILITY]),
        "beats": np.hstack([*plain, *(each[:, 2:3] for each in scores[: BEATS.stop])]),
        "breath": np.hstack(scores[BREATH]),
        "stir": stirs,
        "clock now": time[:, :4],
        "rate now": np.column_stack((now[:, RATE], pulse[:, [0, 4]])),
        "heart now": now[:, VARIABILITY],
        "beats now": rows[:, VARIABILITY.start : BEATS.stop],
        "breath now": now[:, BREATH],
        "stir now": stirs[:, :: 1 + len(_KERNELS)][:, :3],
    }


def _around(trait: Floats, kernels: int = len(_KERNELS)) -> Floats:
    """A column for the trait itself, and one for its mean in each window. Gaps carry no weight."""
    known = ~np.isnan(trait)
    columns = np.full((len(trait), 1 + kernels), np.nan)
    columns[:, 0] = trait
    if known.any():
        weights = _weights(known.tobytes(), kernels)
        np.divide(_sums(np.where(known, trait, 0), kernels), weights, out=columns[:, 1:], where=weights > 0)
    return columns


def _sums(values: Floats, kernels: int) -> Floats:
    return np.array([np.convolve(values, each)[len(each) // 2 :][: len(values)] for each in _KERNELS[:kernels]]).T


@lru_cache(2)
def _weights(known: bytes, kernels: int) -> Floats:
    """The traits of one sensor have the same gaps."""
    return _sums(np.frombuffer(known, bool).astype(float), kernels)


def _against_the_night(around: Floats) -> Floats:
    """The windows as robust scores."""
    known = around[~np.isnan(around[:, 0]), 0]
    if not len(known):
        return np.full(around.shape, np.nan)
    low, middle, high = percentiles(known, 16, 50, 84)
    return np.asarray((around - middle) / np.hypot((high - low) / 2, MIN_DEVIATION))


def _with_ranks(scores: Floats, around: Floats) -> Floats:
    """Adds the ranks of two of the windows, with the night's drift taken out."""
    return np.column_stack((scores, _ranks(around[:, 2] - around[:, 5]), _ranks(around[:, 3] - around[:, 5])))


def _ranks(values: Floats) -> Floats:
    values = values.round(9)
    ordered = np.sort(values[~np.isnan(values)])
    shares = (ordered.searchsorted(values) + ordered.searchsorted(values, "right")) / (2 * max(1, len(ordered)))
    return np.where(np.isnan(values), np.nan, shares)


def _pulse(around: Floats) -> Floats:
    rises = around[:, [0, 1, 2, 3, 0, 6, 8]] - around[:, [3, 4, 5, 5, 1, 7, 9]]
    unrest = _around(np.log(0.01 + np.abs(around[:, 1] - around[:, 3])))[:, 2:5]
    return np.column_stack((rises, unrest, _ranks(around[:, 2]), _between(rises[:, 0] > SURGE)))


def _stirs(stir: Floats) -> Floats:
    moved = stir[stir > 0]
    ratio = (stir / np.exp(np.log(moved).mean())).round(4) if len(moved) else stir
    any_, level, large = (_around(each) for each in stir_levels(ratio).T)
    settled = np.cumsum(~(any_[:, 2] > SETTLED_SHARE)).astype(float)
    windows = np.sqrt(np.hstack((any_, level, large[:, :4])))
    return np.hstack((windows, _between(ratio > 0), _between(ratio > LARGE_STIR), clock(settled)))


def _between(happened: NDArray[np.bool_]) -> Floats:
    """The time since the last event, to the next, and from one to the other. The recording's edges count as events."""
    index = np.arange(len(happened))
    since = index - np.maximum.accumulate(np.where(happened, index, 0))
    until = np.minimum.accumulate(np.where(happened, index, len(index))[::-1])[::-1] - index
    times: Floats = np.log1p(np.minimum(np.column_stack((since, until, since + until)), STILL_EPOCHS))
    return times
