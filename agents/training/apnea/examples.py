"""Labelled nights as rows of features, with altered copies that stand for other hearts and other devices."""

import zlib
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter, resample_poly

from somno_agents.agents.apnea import features
from somno_agents.agents.apnea.features import BEAT_LAGS, LIVE_DECAY, LIVE_WINDOW_S, Seconds, measure
from somno_agents.agents.apnea.screening import epoch_rates
from somno_agents.signals.arrays import Floats
from somno_agents.signals.inference import night_figures
from somno_agents.signals.tachogram import interpolate_gaps, regular
from somno_schemas.channels import Channel
from somno_schemas.records import Epoch
from somno_schemas.samples import EPOCH_S
from training.datasets import LabelledNight, Labels, signal
from training.running import Run

# A copy's pace and the depth of its swings differ from the original's by up to these, as logarithms.
PACE, DEPTH = 0.2, 0.5
# Devices report the last beat's rate, or a mean of a few seconds.
AVERAGED_S = (1, 2, 5)
_FINER = 8


class Rows(NamedTuple):
    """A feature matrix and its labels."""

    features: Floats
    labels: Labels


@dataclass
class Examples:
    """One night's rows for each model, by the model's name."""

    night: LabelledNight
    rows: dict[str, Rows]
    figures: Floats

    @property
    def person(self) -> str:
        """Whose night it is, for splitting by person."""
        return self.night.person


def _rate_each_second(night: LabelledNight, seconds: int) -> Floats:
    """The rate of the last beat; NaN if that is over two seconds old, or follows a gap."""
    beats = night.only(Channel.RR).night.recordings[0].signals[0]
    now_ms = night.night.start_ms + 1000 * np.arange(seconds)
    last = beats.t_ms.searchsorted(now_ms, "right") - 1
    fresh = (last >= 0) & (now_ms - beats.t_ms[last] <= 2000) & (beats.values[last] <= Channel.RR.spec.high)
    return np.where(fresh, 60_000 / beats.values[last], np.nan)


def _intervals(bpm: Floats) -> Floats:
    """A rate as intervals, with NaN in place of artefacts."""
    rr_ms = 60_000 / interpolate_gaps(bpm)
    return np.where(regular(rr_ms), rr_ms, np.nan)


def _shown(bpm: Floats, averaged_s: int) -> Floats:
    return np.round(np.convolve(bpm, np.ones(averaged_s) / averaged_s)[: len(bpm)])


def as_heart_rate(night: LabelledNight, averaged_s: int = 1) -> LabelledNight:
    """The night as a plain monitor would give it: whole beats a minute, once a second."""
    bpm = _shown(_rate_each_second(night, (night.night.end_ms - night.night.start_ms) // 1000), averaged_s)
    rate = replace(night.night.recordings[0], signals=[signal(Channel.HEART_RATE, np.arange(len(bpm)), bpm)])
    return replace(night, night=replace(night.night, recordings=[rate]))


def examples(night: LabelledNight, copies: int) -> Examples:
    """Each model's training rows from one night and this many augmented copies of it."""
    measured = [seconds for seconds, _ in measure(Run(night.night, "epoching")[Epoch])]
    minutes = min(len(measured) // 2, len(night.apnea))
    seconds = Seconds(*map(np.array, zip(*measured[: 2 * minutes], strict=True)))
    labels = np.where(features.usable(seconds.interval_ms), night.apnea[:minutes], -1)
    rng = np.random.default_rng(zlib.crc32(night.name.encode()))
    beats, bpm = features.beat_to_beat(seconds.beat_to_beat), _rate_each_second(night, 60 * minutes)
    by_beats, by_rate = [], []
    for copy in range(1 + copies):
        pace, depth = np.exp(rng.uniform(-1, 1, 2) * (PACE, DEPTH)) if copy else (1.0, 1.0)
        at_s = np.arange(rng.uniform(0, 60) if copy else 0, 60 * minutes - 0.5, pace)
        at_s = at_s[: len(at_s) // 60 * 60]
        minute = (at_s[30::60] // 60).astype(int)
        altered = beats[minute]
        altered[:, : len(BEAT_LAGS)] += np.log(depth)
        rhythm = features.rhythm(_warped(seconds.interval_ms.ravel(), at_s, depth))
        by_beats.append(Rows(features.with_context(np.hstack([rhythm, altered])), labels[minute]))
        shown = _shown(_warped(bpm, at_s, depth), AVERAGED_S[rng.integers(len(AVERAGED_S))] if copy else 1)
        rate_ms = interpolate_gaps(_intervals(shown))
        by_rate.append(Rows(features.with_context(features.rhythm(rate_ms)), labels[minute]))
    hearts = (seconds.interval_ms, _intervals(_shown(bpm, 1)))
    rows = {
        "apnea_beats": by_beats,
        "apnea_rate": by_rate,
        "apnea_live_heart": [Rows(_as_live(features.live_heart(_trailing(each))), labels) for each in hearts],
    }
    if (has_oxygen := features.usable(seconds.spo2)).any():
        labels = np.where(has_oxygen, night.apnea[:minutes], -1)
        rows["apnea_oxygen"] = [Rows(features.oxygen(seconds.spo2), labels)]
        rows["apnea_live_oxygen"] = [Rows(_as_live(features.live_oxygen(_trailing(seconds.spo2))), labels)]
    return Examples(night, {name: _scored(parts) for name, parts in rows.items()}, night_figures(epoch_rates(seconds)))


def _warped(values: Floats, at_s: Floats, depth: float) -> Floats:
    logs = np.log(interpolate_gaps(values))
    finer = resample_poly(logs - logs.mean(), _FINER, 1)
    return np.asarray(np.exp(logs.mean() + depth * finer[np.rint(at_s * _FINER).astype(int)]))


def _trailing(seconds: Floats) -> Floats:
    padded = np.pad(interpolate_gaps(seconds.ravel()), (LIVE_WINDOW_S - EPOCH_S, 0), "edge")
    return sliding_window_view(padded, LIVE_WINDOW_S)[::EPOCH_S]


def _as_live(by_epoch: Floats) -> Floats:
    """What the live agent holds at the end of each minute."""
    usual, _ = lfilter([1 - LIVE_DECAY], [1, -LIVE_DECAY], by_epoch, axis=0, zi=LIVE_DECAY * by_epoch[:1])
    return np.hstack([by_epoch, usual])[1::2]


def _scored(parts: list[Rows]) -> Rows:
    rows, labels = (np.concatenate(each) for each in zip(*parts, strict=True))
    return Rows(rows[labels >= 0].astype(np.float32), labels[labels >= 0])
