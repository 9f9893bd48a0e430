"""All that is shown of one night, whether it was just analysed or comes from the database."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from functools import cached_property

from msgspec import Struct

from somno.night.comparison import Comparison, compare
from somno.night.room import Room, recorded_room
from somno.night.scored import ScoredNight
from somno.night.suggestions import Earlier, Suggestion, suggest
from somno_agents.signals.scores import SLEEP_GOAL_MIN, quality_ratio
from somno_gateway.nights import RecordedNight
from somno_schemas.clock import MINUTE_MS
from somno_schemas.night import Night, Summary
from somno_schemas.tracks import SOMNO
from somno_schemas.wire import to_datetime

WEEK = timedelta(days=6, hours=12)
# A sleep this short that begins in these hours of the day is a nap.
NAP, NAP_HOURS = timedelta(hours=4), range(9, 20)


class Alarm(Struct, frozen=True):
    """One ring. `outcome` is what became of it, where a bedside unit was to ring."""

    t_ms: int
    reason: str
    outcome: str = ""


@dataclass(frozen=True)
class NightView:
    """`others` are other devices' scorings of the same sleep; `week` the main sleeps of the six days before."""

    scored: ScoredNight
    goal_min: int = SLEEP_GOAL_MIN
    room: Room = field(default_factory=dict)
    rings: Sequence[Alarm] = ()
    others: Sequence[Night] = ()
    week: Sequence[Earlier] = ()

    @property
    def night(self) -> Night:
        return self.scored.night

    @property
    def summary(self) -> Summary:
        return self.night.summary

    @property
    def start(self) -> datetime:
        return self.scored.local(self.night.start.t_ms)

    @property
    def end(self) -> datetime:
        return self.scored.local(self.night.end_ms)

    @property
    def day(self) -> date:
        """The morning's date."""
        return self.end.date()

    @property
    def length_min(self) -> float:
        return (self.night.end_ms - self.night.start.t_ms) / MINUTE_MS

    @property
    def is_nap(self) -> bool:
        return is_nap(self.start, timedelta(minutes=self.length_min))

    @property
    def alarms(self) -> Sequence[Alarm]:
        """A replayed night has no log of rings, only the moment that was chosen."""
        chosen = self.scored.alarm
        return self.rings or ([Alarm(chosen.t_ms, chosen.reason)] if chosen else [])

    @property
    def quality_ratio(self) -> float | None:
        """Method B's, against this sleeper's goal."""
        summary = self.summary
        if summary.quality_ratio is None or not summary.total_sleep_min:
            return None
        nrem_min = summary.total_sleep_min - summary.stage_min.get("rem", 0)
        return round(quality_ratio(nrem_min, summary.total_sleep_min, self.goal_min), 4)

    @cached_property
    def comparisons(self) -> list[Comparison]:
        return [found for other in self.others if (found := compare(self.night, other))]

    @cached_property
    def suggestions(self) -> list[Suggestion]:
        """A nap is not held to a night's standards."""
        return [] if self.is_nap else suggest(self.start, self.summary, self.goal_min, self.room, self.week)


def is_nap(start: datetime, length: timedelta) -> bool:
    return length < NAP and start.hour in NAP_HOURS


def week_before(start: datetime, sleeps: Sequence[Earlier]) -> list[Earlier]:
    """One main sleep for each of the six mornings before: Somno's scoring if there is one, and else the longest."""
    by_day: dict[date, Earlier] = {}
    for each in sorted(sleeps, key=lambda each: (each.source == SOMNO, each.summary.recorded_min)):
        length = timedelta(minutes=each.summary.recorded_min)
        if each.start + length <= start <= each.start + WEEK and not is_nap(each.start, length):
            by_day[(each.start + length).date()] = each
    return [by_day[day] for day in sorted(by_day)]


def views_of(nights: Sequence[ScoredNight], recorded: Sequence[RecordedNight]) -> list[NightView]:
    """Nights that were analysed together are each other's week, and each other's second opinion."""
    by_time = sorted(nights, key=lambda each: each.night.start.t_ms)
    starts_ms = [each.night.start.t_ms for each in by_time]
    reach_ms, views = WEEK // timedelta(milliseconds=1), []
    for scored in by_time:
        night, start_ms = scored.night, scored.night.start.t_ms
        near = by_time[bisect_left(starts_ms, start_ms - reach_ms) : bisect_left(starts_ms, night.end_ms)]
        sleeps = [Earlier(it.local(it.night.start.t_ms), it.night.summary, it.night.start.source) for it in near]
        views.append(
            NightView(
                scored,
                room=recorded_room(recorded, start_ms, night.end_ms),
                others=[each.night for each in near if _same_sleep(night, each.night)],
                week=week_before(to_datetime(start_ms), sleeps),
            )
        )
    return views


def _same_sleep(one: Night, other: Night) -> bool:
    return one.start.source != other.start.source and one.start.t_ms < other.end_ms and other.start.t_ms < one.end_ms
