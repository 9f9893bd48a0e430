"""Screens a finished night for apnea: each minute's probability, the night's figures, its risk class and advice."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from somno_agents.agents.apnea import features
from somno_agents.agents.apnea.features import Seconds, unpacked
from somno_agents.agents.apnea.model import BEATS, OXYGEN, RATE, fuse_log_odds
from somno_agents.models import LazyModel, Weights, part
from somno_agents.scoring.notices import APNEA_CAVEAT
from somno_agents.signals.arrays import Floats
from somno_agents.signals.inference import Svm, night_figures
from somno_agents.signals.tachogram import smoothed
from somno_schemas.night import NightEpoch, Screening
from somno_schemas.records import ApneaEpoch
from somno_schemas.samples import EPOCH_S, NightStart

Risk = Literal["low", "borderline", "high"]
RISKS: tuple[Risk, ...] = ("low", "borderline", "high")

THRESHOLD = 0.5
# The AASM's bands of the apnea-hypopnea index: mild from 5 events an hour, moderate from 15.
BANDS_PER_HOUR = (5, 15)
# The AASM asks four hours of a home test (Kapur and others 2017).
MIN_FOR_CLASS_MIN = 240
MIN_FOR_RATE_MIN = 60

_ADVICE: dict[Risk | None, str] = {
    "low": "This night shows little sign of sleep apnea. One night cannot rule it out: see a doctor if you are often "
    "sleepy by day, or someone sees you stop breathing.",
    "borderline": "This night shows some signs of sleep apnea. Record a few more nights and answer the Berlin "
    "questionnaire; if the signs stay, tell a doctor.",
    "high": "This night shows many signs of sleep apnea. Answer the Berlin questionnaire, and ask a doctor about a "
    "sleep study.",
    None: f"A risk class needs {MIN_FOR_CLASS_MIN // 60} hours of usable signal, and this night has less.",
}
_SVM_NEEDS = f"The SVM needs {MIN_FOR_CLASS_MIN // 60} hours of heart rate for a risk class, and this night has less."
_MORE_DIPS = " Oxygen dipped by 3% more often than that suggests. Not every dip is an apnea, but mention them too."


class NightModel:
    """The models of a whole night: how many events an apnea minute stands for, and the SVM of Karatas 2013."""

    def __init__(self, weights: Weights) -> None:
        self.events_a_minute = float(weights["events_a_minute"])
        self.svm = Svm(part(weights, "svm"))


NIGHT = LazyModel("apnea_night", NightModel)


def band(events_per_hour: float) -> int:
    """The severity band of an apnea-hypopnea index, as an index into `RISKS`."""
    return sum(events_per_hour >= edge for edge in BANDS_PER_HOUR)


def epoch_rates(seconds: Seconds) -> Floats:
    """The heart rate of each epoch that is at least half measured."""
    rows = seconds.interval_ms[np.isnan(seconds.interval_ms).sum(axis=1) <= EPOCH_S // 2]
    return np.asarray(60_000 / np.nanmean(rows, axis=1))


def summarise(minutes: Floats, records: Sequence[ApneaEpoch], seconds: Seconds, by_svm: bool) -> Screening:
    """The night's figures, risk class and advice, from each minute's probability.

    Rates count per hour screened, as a home test's do, so time awake in bed lowers them.
    """
    screened_min, apnea_min = float((~np.isnan(minutes)).sum()), float((minutes >= THRESHOLD).sum())
    sensors = sorted({channel for record in records for channel in record.sensors})
    result = Screening(sensors, screened_min, apnea_min)
    result.odi = _odi(sum(record.desaturations or 0 for record in records), float((~np.isnan(seconds.spo2)).sum()))
    return _rated(result, epoch_rates(seconds) if by_svm else None)


def screen_again(epochs: Sequence[NightEpoch], earlier: Screening | None, by_svm: bool) -> Screening | None:
    """The screening of a night that was cut or joined, from its epochs. The sensors are `earlier`'s."""
    known = [each.apnea for each in epochs if each.apnea is not None]
    if not known:
        return None
    result = Screening(earlier.sensors if earlier else [], len(known) / 2, sum(each >= THRESHOLD for each in known) / 2)
    counted = [each for each in epochs if each.spo2 and each.desaturations is not None]
    result.odi = _odi(sum(it.desaturations or 0 for it in counted), sum(it.spo2_s or EPOCH_S for it in counted))
    return _rated(result, np.array([each.heart_rate for each in epochs if each.heart_rate]) if by_svm else None)


def _odi(desaturations: int, oxygen_s: float) -> float | None:
    oxygen_min = oxygen_s / 60
    return round(60 * desaturations / oxygen_min, 1) if oxygen_min >= MIN_FOR_RATE_MIN else None


def _rated(result: Screening, bpm: Floats | None) -> Screening:
    """Adds the rate, the risk class and the advice. Given each epoch's heart rate, the class is the SVM's."""
    if result.screened_min >= MIN_FOR_RATE_MIN:
        result.events_per_hour = round(60 * NIGHT().events_a_minute * (result.apnea_min or 0) / result.screened_min, 1)
        if result.screened_min >= MIN_FOR_CLASS_MIN:
            result.risk = RISKS[band(result.events_per_hour)]
    if bpm is not None:
        result.risk = RISKS[NIGHT().svm(night_figures(bpm))] if len(bpm) >= 2 * MIN_FOR_CLASS_MIN else None
    advice = _SVM_NEEDS if bpm is not None and not result.risk else _ADVICE[result.risk]
    has_more_dips = result.risk in ("low", "borderline") and (result.odi or 0) >= BANDS_PER_HOUR[-1]
    result.advice = f"{advice}{_MORE_DIPS if has_more_dips else ''} {APNEA_CAVEAT}"
    return result


# The heart places an event less sharply than oxygen does, so its minutes are smoothed with their neighbours.
HEART_REACH_MIN = 2
# In a new sleeper the heart models miss more apnea than they invent. These log-odds, chosen on Apnea-ECG, offset that.
HEART_BIAS = 0.5


def screen(start: NightStart, records: Sequence[ApneaEpoch | None]) -> tuple[list[float | None], Screening | None]:
    """For each epoch, the probability that its minute holds apnea; and the night's screening, if it has any minute.

    An epoch out of bed has None for its record.
    """
    measured = [record for record in records if record and record.features]
    if not measured:
        return [None] * len(records), None
    seconds = unpacked(records)
    minutes = _minutes(seconds).round(3)
    by_epoch = zip(records, np.repeat(minutes, 2), strict=False)
    values = [None if record is None or np.isnan(value) else float(value) for record, value in by_epoch]
    if np.isnan(minutes).all():
        return values, None
    return values, summarise(minutes, measured, seconds, by_svm=start.methods.apnea == "svm")


def _minutes(seconds: Seconds) -> Floats:
    has_heart, has_oxygen = features.usable(seconds.interval_ms), features.usable(seconds.spo2)
    heart, oxygen = np.full((2, len(has_heart)), np.nan)
    if has_heart.any():
        rhythm, beats = features.rhythm(seconds.interval_ms), features.beat_to_beat(seconds.beat_to_beat)
        has_beats = has_heart & ~np.isnan(beats[:, 0])
        if has_beats.any():
            heart[has_beats] = BEATS()(features.with_context(np.hstack([rhythm, beats]))[has_beats])
        if (has_rate := has_heart & ~has_beats).any():
            heart[has_rate] = RATE()(features.with_context(rhythm)[has_rate])
        heart = np.where(has_heart, smoothed(heart, HEART_REACH_MIN), np.nan)
    if has_oxygen.any():
        oxygen[has_oxygen] = OXYGEN()(features.oxygen(seconds.spo2)[has_oxygen])
    return fuse_log_odds(np.where(has_oxygen, heart, heart + HEART_BIAS), oxygen)
