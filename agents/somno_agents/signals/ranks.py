"""Percentiles of short arrays without NaN. They equal numpy's, whose checks take ten times as long as the sorting."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


def percentiles(values: ArrayLike, *percents: float) -> list[Any]:
    """Along the first axis."""
    ordered, found = np.sort(values, axis=0), []
    for percent in percents:
        place = (len(ordered) - 1) * (percent / 100)
        low, high, share = ordered[int(place)], ordered[min(int(place) + 1, len(ordered) - 1)], place % 1
        found.append(low + (high - low) * share if share < 0.5 else high - (high - low) * (1 - share))
    return found


def median(values: ArrayLike) -> Any:
    """Along the first axis."""
    ordered = np.sort(values, axis=0)
    return (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


def medians_of_five(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each of five or more values, the median of the five around it."""
    fives = values.take(_fives(len(values)))
    fives.sort()
    return fives[:, 2]


@lru_cache(256)
def _fives(count: int) -> NDArray[np.int64]:
    firsts: NDArray[np.int64] = np.clip(np.arange(count) - 2, 0, count - 5)
    return firsts[:, None] + np.arange(5)
