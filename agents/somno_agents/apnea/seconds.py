"""An epoch's heart and oxygen once a second, and how they travel to the morning in a record's `features`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from somno_agents.signals.inference import Floats
from somno_agents.signals.tachogram import regular
from somno_schemas.channels import Channel
from somno_schemas.records import ApneaEpoch, Epoch
from somno_schemas.samples import EPOCH_MS

EPOCH_S = EPOCH_MS // 1000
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
    """Of an epoch, or with a row for each epoch of a night. NaN is not measured."""

    interval_ms: Floats
    spo2: Floats
    beat_to_beat: Floats

    def packed(self) -> list[float | None]:
        """Whole thousandths, as integers take a third of the room."""
        values: list[float] = np.rint(np.concatenate(self) * 1000).tolist()
        return [None if math.isnan(value) else int(value) for value in values]


def unpacked(records: Sequence[ApneaEpoch | None]) -> Seconds:
    """Padded to whole minutes."""
    rows = np.full((len(records) + len(records) % 2, 2 * EPOCH_S + len(_NO_BEATS)), np.nan)
    for row, record in zip(rows, records, strict=False):
        if record and len(record.features) == len(row):
            row[:] = np.array(record.features, float)
    return Seconds(*np.split(rows / 1000, [EPOCH_S, 2 * EPOCH_S], axis=1))


def measure(epoch: Epoch) -> tuple[Seconds, list[Channel]]:
    """Beats are preferred to a rate."""
    interval_ms, spo2, beat_to_beat, sensors = UNMEASURED, UNMEASURED, _NO_BEATS, []
    beats, rates, oxygen = (epoch.get(channel) for channel in (Channel.RR, Channel.HEART_RATE, Channel.SPO2))
    if beats and len(beats.values) >= MIN_BEATS:
        rr_ms = regular(np.array(beats.values))
        if np.count_nonzero(kept := ~np.isnan(rr_ms)) >= MIN_BEATS:
            interval_ms = _each_second(np.array(beats.offsets_ms, float)[kept], rr_ms[kept]).round()
            beat_to_beat = _beat_to_beat(np.log(rr_ms[kept]), len(rr_ms))
            sensors.append(Channel.RR)
    if not sensors and rates and len(rates.values) >= MIN_RATES:
        rr_ms = regular(60_000 / np.array(rates.values))
        if np.count_nonzero(kept := ~np.isnan(rr_ms)) >= MIN_BEATS:
            interval_ms = _each_second(np.array(rates.offsets_ms)[kept], rr_ms[kept]).round()
            sensors.append(Channel.HEART_RATE)
    if oxygen and oxygen.values:
        spo2 = _each_second(np.array(oxygen.offsets_ms), np.array(oxygen.values)).round(1)
        sensors.append(Channel.SPO2)
    return Seconds(interval_ms, spo2, beat_to_beat), sensors


def _each_second(times_ms: Floats, values: Floats) -> Floats:
    near = times_ms.searchsorted(_NEAR_TO_MS, "right") > times_ms.searchsorted(_NEAR_FROM_MS)
    return np.where(near, np.interp(_GRID_MS, times_ms, values), np.nan)


def _beat_to_beat(logs: Floats, beats: int) -> Floats:
    """The log of the mean change over each lag, the lopsidedness of the changes, and the share of regular beats."""
    changes = [logs[lag:] - logs[:-lag] for lag in BEAT_LAGS]
    sizes = [math.log(np.add.reduce(np.abs(each)) / len(each) + 0.002) for each in changes]
    squares = changes[0] ** 2
    return np.array([*sizes, squares.dot(np.sign(changes[0])) / (np.add.reduce(squares) + 1e-6), len(logs) / beats])
