"""A day, a week, a month or a whole range in figures."""

from collections.abc import Iterable
from datetime import date, time, timedelta
from statistics import fmean
from typing import Annotated
from zoneinfo import ZoneInfo

from msgspec import Meta, Struct

from somno.store.history import SleepDay
from somno.store.last_night import in_bed
from somno.store.nights import NightRow
from somno.trends.clock import mean_minute, minute_of, time_at
from somno_schemas.clock import DAY_MIN

# With less in bed than this, the day's night was most likely not recorded.
SHORTEST_NIGHT = timedelta(hours=3)


class Point(Struct):
    """Means over the nights from `first` to `last`. What was not measured is null, never zero."""

    first: date
    last: date
    nights: int
    night: Annotated[str | None, Meta(description="The main sleep's id, if the point is one day")]
    score: float | None
    sleep_min: float | None
    nap_min: Annotated[float | None, Meta(description="Asleep in naps, for each day with a recording")]
    bed: Annotated[time | None, Meta(description="When recording began, by the clock where it was slept")]
    wake: time | None
    snore_min: float | None
    resting_heart_rate: float | None


def has_night(day: SleepDay) -> bool:
    return in_bed(day.main) >= SHORTEST_NIGHT


def point_of(first: date, last: date, days: list[SleepDay]) -> Point:
    nights = [day.main for day in days if has_night(day)]
    summaries = [night.summary for night in nights]
    bed, wake = _bed_and_wake(nights) if nights else (None, None)
    return Point(
        first=first,
        last=last,
        nights=len(nights),
        night=days[0].main.night if days and first == last else None,
        score=_mean(each.score for each in summaries),
        sleep_min=_mean(each.total_sleep_min for each in summaries),
        nap_min=_mean(_nap_min(day) for day in days),
        bed=bed,
        wake=wake,
        snore_min=_mean(each.snore_min for each in summaries),
        resting_heart_rate=_mean(each.resting_heart_rate for each in summaries),
    )


def _nap_min(day: SleepDay) -> float:
    naps = day.others if has_night(day) else [day.main, *day.others]
    return sum(nap.summary.total_sleep_min or 0 for nap in naps)


def _bed_and_wake(nights: list[NightRow]) -> tuple[time, time]:
    """From the mean middle and length, so that waking follows bedtime even in a week of changing shifts."""
    middles, lengths = [], []
    for night in nights:
        zone = ZoneInfo(night.zone)
        start, end = night.started_at.astimezone(zone), night.ended_at.astimezone(zone)
        length = (end.date() - start.date()).days * DAY_MIN + minute_of(end) - minute_of(start)
        middles.append(minute_of(start) + length / 2)
        lengths.append(length)
    middle, half = mean_minute(middles), fmean(lengths) / 2
    return time_at(middle - half), time_at(middle + half)


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return round(fmean(known), 1) if known else None
