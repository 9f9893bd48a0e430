"""The apnea models' inputs: heart and oxygen once a second, and features of them. Training uses the same code."""

import warnings
from collections.abc import Sequence
from math import isnan, nan, trunc
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from somno_agents.signals import oximetry, tachogram
from somno_agents.signals.arrays import Floats, Ragged, floats
from somno_agents.signals.tachogram import interpolate_gaps, regular, smoothed
from somno_schemas.channels import Channel
from somno_schemas.records import ApneaEpoch, Epoch
from somno_schemas.samples import EPOCH_MS, EPOCH_S

MIN_BEATS = 8
# A rate that comes less often than about once a second has not been checked against scored apnea.
MIN_RATES = 20
# A second is measured if a sample lies this near.
NEAR_MS = 2500
# Beats are compared with the one, two and three before.
BEAT_LAGS = (1, 2, 3)

UNMEASURED = np.full(EPOCH_S, np.nan)
_NO_BEATS = np.full(len(BEAT_LAGS) + 2, np.nan)
_GRID_MS = np.arange(0.0, EPOCH_MS, 1000)
_NEAR_FROM_MS, _NEAR_TO_MS = _GRID_MS - NEAR_MS, _GRID_MS + NEAR_MS


class Seconds(NamedTuple):
    """Heart and oxygen once a second, for an epoch or with a row for each epoch of a night. NaN is not measured."""

    interval_ms: Floats
    spo2: Floats
    beat_to_beat: Floats

    def packed(self) -> list[float | None]:
        """As a record's `features`: whole thousandths, since integers take a third of the room."""
        values: list[float] = np.rint(np.concatenate(self) * 1000).tolist()
        return [None if isnan(value) else trunc(value) for value in values]


class _Heart(NamedTuple):
    """An epoch's regular intervals."""

    channel: Channel
    times_ms: Floats
    rr_ms: Floats
    regular_share: float


def unpacked(records: Sequence[ApneaEpoch | None]) -> Seconds:
    """A night's seconds from its records' `features`, padded to whole minutes."""
    rows = np.full((len(records) + len(records) % 2, 2 * EPOCH_S + len(_NO_BEATS)), np.nan)
    for row, record in zip(rows, records, strict=False):
        if record and len(record.features) == len(row):
            row[:] = floats([nan if value is None else value for value in record.features])
    return Seconds(*np.split(rows / 1000, [EPOCH_S, 2 * EPOCH_S], axis=1))


def measure(epochs: Sequence[Epoch]) -> list[tuple[Seconds, list[Channel]]]:
    """Each epoch's seconds, and the sensors behind them."""
    hearts = list(map(_heart, epochs))
    beating = [heart for heart in hearts if heart and heart.channel is Channel.RR]
    beat_to_beat, measured = iter(_beat_to_beat(beating) if beating else ()), []
    for epoch, heart in zip(epochs, hearts, strict=True):
        interval_ms, spo2, sensors = UNMEASURED, UNMEASURED, []
        if heart:
            interval_ms, sensors = _each_second(heart.times_ms, heart.rr_ms).round(), [heart.channel]
        if (oxygen := epoch.get(Channel.SPO2)) and oxygen.values:
            spo2 = _each_second(np.array(oxygen.offsets_ms), np.array(oxygen.values)).round(1)
            sensors.append(Channel.SPO2)
        measured.append(
            (Seconds(interval_ms, spo2, next(beat_to_beat) if Channel.RR in sensors else _NO_BEATS), sensors)
        )
    return measured


def _heart(epoch: Epoch) -> _Heart | None:
    """The epoch's regular intervals. Beats are preferred to a rate."""
    for channel, fewest in ((Channel.RR, MIN_BEATS), (Channel.HEART_RATE, MIN_RATES)):
        if (series := epoch.get(channel)) and len(series.values) >= fewest:
            times_ms, values = floats(series.offsets_ms), floats(series.values)
            rr_ms = values if channel is Channel.RR else 60_000 / values
            if (count := np.count_nonzero(kept := regular(rr_ms))) >= MIN_BEATS:
                return _Heart(channel, times_ms[kept], rr_ms[kept], count / len(rr_ms))
    return None


def _each_second(times_ms: Floats, values: Floats) -> Floats:
    seconds: Floats = np.interp(_GRID_MS, times_ms, values)
    seconds[times_ms.searchsorted(_NEAR_TO_MS, "right") == times_ms.searchsorted(_NEAR_FROM_MS)] = np.nan
    return seconds


def _beat_to_beat(hearts: Sequence[_Heart]) -> Floats:
    """The log of the mean change over each lag, the asymmetry of the changes, and the share of regular beats."""
    beats = Ragged([heart.rr_ms for heart in hearts])
    logs = np.log(beats.values)
    changes = {lag: beats.steps(logs, lag) for lag in BEAT_LAGS}
    sizes = np.log(np.array([beats.sums(np.abs(changes[lag])) / (beats.counts - lag) for lag in BEAT_LAGS]) + 0.002)
    asymmetry = beats.sums(changes[1] * np.abs(changes[1])) / (beats.sums(changes[1] ** 2) + 1e-6)
    return np.array([*sizes, asymmetry, [heart.regular_share for heart in hearts]]).T


LIVE_WINDOW_S = 180
# The decay of the exponential mean from one epoch to the next: it spans about five minutes.
LIVE_DECAY = 0.9
# Apneas come in runs, so a minute is seen beside these many on each side.
NEAR_MIN, FAR_MIN = 5, 30


def usable(seconds: Floats) -> NDArray[np.bool_]:
    """Which minutes of a night are at least half measured."""
    return np.asarray(np.isnan(seconds).reshape(-1, 60).mean(axis=1) <= 0.5)


def rhythm(interval_ms: Floats) -> Floats:
    """The tachogram's features for each minute; NaN where it is not usable."""
    rows = tachogram.minute_features(np.log(interpolate_gaps(interval_ms.ravel())))
    rows[~usable(interval_ms)] = np.nan
    return rows


def beat_to_beat(by_epoch: Floats) -> Floats:
    """Each minute's mean of its two epochs' beat-to-beat features."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a minute without beats is NaN
        return np.asarray(np.nanmean(by_epoch.reshape(len(by_epoch) // 2, 2, -1), axis=1))


def with_context(rows: Floats) -> Floats:
    """Each minute's features, followed by their weighted mean over the minutes near it."""
    return np.hstack([rows, smoothed(rows, NEAR_MIN)])


def oxygen(spo2: Floats) -> Floats:
    """Each minute's oxygen features, with the variability of its neighbours, of its hour and of the whole night."""
    rows = oximetry.minute_features(interpolate_gaps(spo2.ravel()))
    rows[~usable(spo2)] = np.nan
    variability = rows[:, oximetry.VARIABILITY]
    whole_night = np.broadcast_to(np.nanmedian(variability, axis=0), variability.shape)
    return np.hstack([rows, smoothed(variability, NEAR_MIN), smoothed(variability, FAR_MIN), whole_night])


def live_heart(interval_ms: Floats) -> Floats:
    """The live heart model's features for each trailing window."""
    logs = np.log(interval_ms)
    return np.concatenate((tachogram.spectrum(logs), tachogram.spectrum(logs[:, -60:])), axis=1)


def live_oxygen(spo2: Floats) -> Floats:
    """The live oxygen model's features for each trailing window."""
    return oximetry.trend_features(spo2)
