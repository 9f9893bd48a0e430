"""The psd (power spectral density) agent: the heart's rate, variability and spectrum."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

import numpy as np

from somno_agents.agents.base import BatchAgent
from somno_agents.signals import heart
from somno_agents.signals.arrays import Floats, Ragged, floats
from somno_agents.signals.heart import WINDOW_MS
from somno_schemas.channels import Channel
from somno_schemas.records import Epoch, PsdEpoch
from somno_schemas.samples import EPOCH_MS

MINUTE_MS = 60_000
MIN_BEATS = 5
# The slowest sampling of a heart rate that still shows a useful part of each band.
HF_PERIOD_MS, LF_PERIOD_MS, VLF_PERIOD_MS = 1_500, 6_500, 10_000
# The share of the five minutes that must be measured.
SD_COVERAGE, SPECTRUM_COVERAGE = 0.5, 0.8
MIN_SD_SAMPLES = 4
# A rate that comes less often than once an epoch stands until the next is due, if that is within this time.
MAX_HELD_MS = 330_000
RATE_TIMES_KEPT = 4

_NO_SAMPLES = np.empty((0, 2))


class _Heart(NamedTuple):
    """An epoch's record and its five minutes."""

    record: PsdEpoch
    window: Floats
    beats: bool = False


class Psd(BatchAgent):
    """Gives the epoch's heart rate and the last five minutes' spectrum and variability, from beats or else a rate.

    A record's `features` are the epoch's `heart.rate_series`, the number of samples in it, and that of beats left out.

    `beats` and `rates` pack rows of two float32: milliseconds into the five minutes, and the interval in milliseconds.
    """

    beats: bytes = b""
    rates: bytes = b""
    rate_times_ms: list[int] = []
    last_rate_rr_ms: float = 0.0

    def run(self, epochs: Sequence[Epoch]) -> list[PsdEpoch]:
        """Measures consecutive epochs."""
        hearts = [self._follow(epoch) for epoch in epochs]
        if known := [each for each in hearts if len(each.window) >= MIN_SD_SAMPLES]:
            _describe(known)
        return [each.record for each in hearts]

    def _follow(self, epoch: Epoch) -> _Heart:
        new_beats, new_rates = _beats_in(epoch), _rates_in(epoch)
        beats, rates = _slide(self.beats, new_beats), _slide(self.rates, new_rates)
        self.beats, self.rates = beats.astype(np.float32).tobytes(), rates.astype(np.float32).tobytes()
        if len(new_rates):
            times_ms = [epoch.t_ms + int(each) for each in new_rates[-RATE_TIMES_KEPT:, 0]]
            self.rate_times_ms = [*self.rate_times_ms, *times_ms][-RATE_TIMES_KEPT:]
            self.last_rate_rr_ms = float(new_rates[-1, 1])
        if len(new_beats) >= MIN_BEATS:
            given = sum(len(series.values) for series in epoch.series if series.channel == Channel.RR)
            bpm = MINUTE_MS / (float(new_beats[:, 1].sum()) / len(new_beats))
            return _Heart(_record(epoch, Channel.RR, bpm, beats, len(new_beats), given - len(new_beats)), beats, True)
        if len(new_rates):
            bpm = float(np.mean(MINUTE_MS / new_rates[:, 1]))
            return _Heart(_record(epoch, Channel.HEART_RATE, bpm, rates, len(new_rates)), rates)
        if self._last_rate_stands(epoch):
            held = np.array([[0, self.last_rate_rr_ms]])
            return _Heart(_record(epoch, Channel.HEART_RATE, MINUTE_MS / self.last_rate_rr_ms, held, 0), rates)
        return _Heart(PsdEpoch.of(epoch), _NO_SAMPLES)

    def _last_rate_stands(self, epoch: Epoch) -> bool:
        if len(self.rate_times_ms) < 2 or epoch.only_ends_the_night:
            return False
        period_ms = median_low(later - earlier for earlier, later in pairwise(self.rate_times_ms))
        return EPOCH_MS < period_ms <= MAX_HELD_MS and self.rate_times_ms[-1] + period_ms > epoch.t_ms


def _beats_in(epoch: Epoch) -> Floats:
    series = epoch.get(Channel.RR)
    if series is None or len(series.values) < MIN_BEATS:
        return _NO_SAMPLES
    beats = floats([*series.offsets_ms, *series.values]).reshape(2, -1)
    return beats.compress(heart.normal_beats(beats[1]), axis=1).T


def _rates_in(epoch: Epoch) -> Floats:
    series = epoch.get(Channel.HEART_RATE)
    if series is None or not series.values:
        return _NO_SAMPLES
    return np.array((series.offsets_ms, [MINUTE_MS / bpm for bpm in series.values]), float).T


def _slide(packed: bytes, new: Floats) -> Floats:
    """Move the five minutes on by one epoch."""
    if not packed and not len(new):
        return _NO_SAMPLES
    old = np.frombuffer(packed, np.float32).reshape(-1, 2)
    window: Floats = np.concatenate((old[old[:, 0].searchsorted(np.float32(EPOCH_MS)) :], new))
    earlier_ms, own_ms = window[: len(window) - len(new), 0], window[len(window) - len(new) :, 0]
    earlier_ms -= EPOCH_MS
    own_ms += WINDOW_MS - EPOCH_MS
    return window


def _record(epoch: Epoch, channel: Channel, bpm: float, window: Floats, samples: int, left_out: int = 0) -> PsdEpoch:
    series = heart.rate_series(window[:, 0], window[:, 1], WINDOW_MS, window[-1, 0], bpm)
    features = [*series.tolist(), float(samples), float(left_out)]
    return PsdEpoch.of(epoch, sensors=[channel], heart_rate=round(bpm, 2), features=features)


def _describe(hearts: list[_Heart]) -> None:
    """Fills in what each record says of its five minutes."""
    times_ms = np.concatenate([each.window[:, 0] for each in hearts])
    rr_ms = Ragged([each.window[:, 1] for each in hearts])
    deviations = rr_ms.deviations(MINUTE_MS / rr_ms.values).tolist()
    spectral, first = [], 0
    for each, deviation, varied in zip(hearts, deviations, heart.variability(times_ms, rr_ms), strict=True):
        own, first = slice(first, first + len(each.window)), first + len(each.window)
        period_ms, coverage = heart.sampling(times_ms[own])
        intervals = heart.Intervals(times_ms[own], rr_ms.values[own], period_ms)
        if coverage >= SD_COVERAGE:
            each.record.heart_rate_sd = round(deviation, 2)
            if each.beats and varied:
                each.record.rmssd_ms, each.record.sdnn_ms = round(varied[0], 2), round(varied[1], 2)
        if coverage >= SPECTRUM_COVERAGE and period_ms <= VLF_PERIOD_MS:
            spectral.append((each, intervals))
    if spectral:
        for (each, intervals), powers in zip(spectral, heart.band_powers([i for _, i in spectral]), strict=True):
            _add_powers(each, powers, intervals.period_ms)


def _add_powers(to: _Heart, powers: heart.Powers, period_ms: float) -> None:
    record, (vlf, lf, hf) = to.record, powers
    record.vlf_ms2 = round(vlf, 2)
    if period_ms <= LF_PERIOD_MS:
        record.lf_ms2 = round(lf, 2)
    if to.beats or period_ms <= HF_PERIOD_MS:
        record.hf_ms2 = round(hf, 2)
    if record.hf_ms2:
        record.lf_hf, record.vlf_hf = round(lf / hf, 3), round(vlf / hf, 3)
