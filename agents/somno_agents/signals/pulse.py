"""Heart rate variability, and the traits of an epoch's pulse that tell sleep stages apart.

Times count from the start of a five-minute window whose last 30 seconds are the epoch.
"""

from collections.abc import Sequence
from math import log, sqrt

import numpy as np

from somno_agents.signals.fourier import power_spectra
from somno_agents.signals.heart import WINDOW_MS, Floats, Intervals
from somno_agents.signals.moments import differences
from somno_agents.signals.ragged import Ragged

RATE_TRAITS = ("range", "jitter", "surge", "wander", "dip", "bend", "swing", "shift", "spread", "lean")
BEAT_TRAITS = (
    *("rmssd", "sd", "lf", "hf", "balance", "smoothness", "artefacts", "rhythm", "entropy", "pace"),
    *("half_breath", "later_breath", "cycle", "memory_2s", "memory_6s", "memory_12s", "slow_lean"),
)

# A watch reports about every five seconds. Faster sources are averaged to that, so that one model serves them all.
RATE_STEP_MS = 5_000
# A slower rate shows nothing of what happens inside an epoch.
SLOWEST_RATE_MS = 16_000
# Two beats are neighbours if the time between them is the second's interval, to within this share of it.
NEIGHBOUR_SHARE = 0.5
MIN_PAIRS = 30

_EPOCH_STEPS = 6
_RATE_GRID_MS = np.arange(WINDOW_MS - 180_000 + RATE_STEP_MS / 2, WINDOW_MS, RATE_STEP_MS)
_FINE_GRID_MS = np.arange(WINDOW_MS - 240_000 + 250.0, WINDOW_MS, 500)
_RAMP = np.linspace(-1, 1, 24)
_RAMP /= sqrt(_RAMP @ _RAMP)
# The last minute at 2 Hz. Its taper is flat in the middle, so that the newest beats count.
_MINUTE = 120
_TAPER = np.minimum(1, 3 * np.hanning(_MINUTE))
_HZ = np.fft.rfftfreq(_MINUTE, 0.5)
_ABOVE_LF = np.eye(7)[3] - 1 / 7
_LF, _HF = slice(3, 9), slice(9, 30)
_HF_HZ = _HZ[_HF]
_WHITENING = _HF_HZ**2


def variability(times_ms: Floats, rr_ms: Ragged) -> list[tuple[float, float] | None]:
    """RMSSD and SDNN of each row's normal beats (Task Force 1996). No difference is taken across a beat left out."""
    neighbours = (np.abs(rr_ms.steps(times_ms) - rr_ms.values) < NEIGHBOUR_SHARE * rr_ms.values).astype(float)
    steps = rr_ms.steps(rr_ms.values) * neighbours
    columns = rr_ms.sums(steps * steps), rr_ms.sums(neighbours), rr_ms.deviations(rr_ms.values), rr_ms.counts
    return [
        (sqrt(squares / pairs), deviation * sqrt(beats / (beats - 1))) if pairs >= MIN_PAIRS else None
        for squares, pairs, deviation, beats in zip(*(column.tolist() for column in columns), strict=True)
    ]


def finely(intervals: Intervals) -> Floats:
    """The last four minutes' intervals at 2 Hz."""
    return np.asarray(np.interp(_FINE_GRID_MS, intervals.times_ms, intervals.rr_ms))


def coarsely(intervals: Intervals, fine: Floats) -> Floats:
    """The last three minutes' intervals every five seconds, on any scale. NaN if they are sampled too slowly."""
    times_ms, rr_ms, period_ms = intervals
    if period_ms > SLOWEST_RATE_MS:
        return np.full(len(_RATE_GRID_MS), np.nan)
    if period_ms < RATE_STEP_MS / 2:
        return np.asarray(np.add.reduce(fine[-360:].reshape(len(_RATE_GRID_MS), -1), axis=1))
    return np.asarray(np.interp(_RATE_GRID_MS, times_ms, rr_ms))


def rate_traits(coarse: Floats) -> Floats:
    """A row of `RATE_TRAITS` for each of `coarsely`, in per cent of the rate, so that a faster heart has the same."""
    percent = -100 * np.log(coarse)
    steps, recent = differences(percent), _centred(percent[:, -24:])
    last, halves = np.sort(percent[:, -_EPOCH_STEPS - 1 :]), percent[:, -24:].reshape(-1, 2, 12).min(axis=2)
    low, usual, high = np.sort(percent)[:, 9::9].T
    traits = {
        "range": 1 + last[:, -1] - last[:, 0],
        "jitter": 0.3 + _apart(percent, 1),
        "surge": 2 + np.maximum(0, last[:, -1] - usual),
        "wander": 0.5 + _root_mean_square(recent - np.vecdot(recent, _RAMP)[:, None] * _RAMP),
        "dip": 2 + np.maximum(0, usual - last[:, 0]),
        "bend": 0.3 + _apart(steps, 1),
        "swing": 0.5 + _apart(percent, 4),
        "shift": 0.5 + np.abs(halves[:, 1] - halves[:, 0]),
        "spread": 0.7 + high - low,
    }
    return np.concatenate((np.log([traits[name] for name in RATE_TRAITS[:-1]]), [_skew(steps[:, -24:])])).T


def beat_traits(fine: Floats, own_ms: Ragged, left_out: Sequence[int]) -> Floats:
    """A row of `BEAT_TRAITS` for each of `finely`, with the epoch's own normal beats and the number of its others."""
    squares = own_ms.sums(own_ms.steps(own_ms.values) ** 2)
    rmssd, sd = np.log(3 + np.array((np.sqrt(squares / (own_ms.counts - 1)), own_ms.deviations(own_ms.values))))
    power = power_spectra(_centred(fine[:, -_MINUTE:]) * _TAPER, _MINUTE) / _MINUTE**2 + 0.01
    breath = power[:, _HF]
    lf, hf = power[:, _LF].sum(axis=1), breath.sum(axis=1)
    whitened = breath * _WHITENING
    whitened /= whitened.sum(axis=1, keepdims=True)
    breaths = _autocorrelation(np.array([np.correlate(row, _ABOVE_LF) for row in fine[:, -_MINUTE - 6 :]]), 28)
    logs = np.log(fine)
    slow = 25 * (logs[:, ::4] + logs[:, 1::4] + logs[:, 2::4] + logs[:, 3::4])  # per cent, every two seconds
    memory = _autocorrelation(slow[:, -45:], 7)
    traits = {
        "rmssd": rmssd,
        "sd": sd,
        "lf": np.log(lf),
        "hf": np.log(hf),
        "balance": np.log(lf / hf),
        "smoothness": sd - rmssd,
        "artefacts": [log(1 + count) for count in left_out],
        # Breathing that is even, as in deep sleep, puts its power in one peak and repeats itself.
        "rhythm": (breath[:, :-2] + breath[:, 1:-1] + breath[:, 2:]).max(axis=1) / hf,
        "entropy": -np.vecdot(whitened, np.log(whitened)),
        "pace": np.log(np.vecdot(breath**2, _HF_HZ) / np.vecdot(breath, breath)),
        "half_breath": breaths[:, 2:8].min(axis=1),
        "later_breath": breaths[:, 12:].max(axis=1),
        # Apnea swings the rate every 25 to 80 seconds. Without this, its arousals would pass for waking.
        "cycle": _autocorrelation(slow[:, 4:] - slow[:, :-4], 40)[:, 12:].max(axis=1),
        "memory_2s": memory[:, 1],
        "memory_6s": memory[:, 3],
        "memory_12s": memory[:, 6],
        "slow_lean": _skew(slow[:, -45:] - slow[:, -48:-3]),
    }
    return np.array([traits[name] for name in BEAT_TRAITS]).T


def _centred(rows: Floats) -> Floats:
    rest: Floats = rows - np.add.reduce(rows, axis=1, keepdims=True) / rows.shape[1]
    return rest


def _root_mean_square(rows: Floats) -> Floats:
    roots: Floats = np.sqrt(np.vecdot(rows, rows) / rows.shape[1])
    return roots


def _apart(rows: Floats, lag: int) -> Floats:
    """How far the epoch's values lie from those `lag` steps before them, on average."""
    distances = np.abs(rows[:, -_EPOCH_STEPS:] - rows[:, -_EPOCH_STEPS - lag : -lag])
    return np.asarray(np.add.reduce(distances, axis=1) / _EPOCH_STEPS)


def _skew(percent: Floats) -> Floats:
    rest = _centred(percent)
    return np.asarray(np.vecdot(rest * rest, rest) / rest.shape[1] / (_root_mean_square(rest) + 0.05) ** 3)


def _autocorrelation(rows: Floats, lags: int) -> Floats:
    rest = _centred(rows)
    padded = np.concatenate((rest, np.zeros((len(rows), lags - 1))), axis=1)
    products = np.array(list(map(np.correlate, padded, rest)))
    return np.asarray(products / (products[:, :1] + 1e-6))
