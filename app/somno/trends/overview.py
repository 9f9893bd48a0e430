"""Everything that the trends page says of one range."""

from collections.abc import Callable, Mapping
from datetime import date
from typing import Annotated

from msgspec import Meta, Struct

from somno.store.history import SleepDay
from somno.store.nights import NightRow
from somno.trends import drift, regularity
from somno.trends.drift import Drift, Reading
from somno.trends.periods import Window, steps
from somno.trends.points import Point, has_night, point_of
from somno.trends.regularity import Recording, Regularity
from somno_schemas.channels import Channel
from somno_schemas.clock import DAY
from somno_schemas.samples import EPOCH_MS
from somno_schemas.wire import to_ms

# Adding a microphone or a thermometer does not change how the heart is measured.
HEART_CHANNELS = frozenset({Channel.HEART_RATE, Channel.RR, Channel.ECG})

StatesOf = Callable[[list[NightRow]], Mapping[str, str]]


class Trends(Struct):
    window: Window
    simulated: bool
    goal_min: int
    nights_timed: Annotated[int, Meta(description="Nights whose sleep time is known")]
    nights_at_goal: Annotated[int, Meta(description="Of those, how many met the goal, with the day's naps")]
    overall: Point
    points: list[Point]
    regularity: Regularity
    drift: Drift | None
    drift_nights: Annotated[int, Meta(description="Nights measured alike; a drift needs 21")]


def first_needed(window: Window) -> date:
    return min(window.first, window.last - (drift.SPAN_DAYS - 1) * DAY)


def trends_of(window: Window, history: list[SleepDay], goal_min: int, states_of: StatesOf) -> Trends:
    """`history` runs from `first_needed` to the window's end. `states_of` is asked for four weeks at most."""
    days = {day.day: day for day in history if day.day >= window.first}
    slept = [minutes for day in days.values() if (minutes := _slept_min(day)) is not None]
    readings = _readings([day for day in history if (window.last - day.day).days < drift.SPAN_DAYS])
    return Trends(
        window=window,
        simulated=any(day.main.simulated for day in history),
        goal_min=goal_min,
        nights_timed=len(slept),
        nights_at_goal=sum(minutes >= goal_min for minutes in slept),
        overall=point_of(window.first, window.last, list(days.values())),
        points=[point_of(run[0], run[-1], [days[day] for day in run if day in days]) for run in steps(window)],
        regularity=_regularity(window, list(days.values()), states_of),
        drift=drift.find_drift(readings),
        drift_nights=len(drift.comparable(readings)),
    )


def _slept_min(day: SleepDay) -> float | None:
    if not has_night(day) or day.main.summary.total_sleep_min is None:
        return None
    return sum(row.summary.total_sleep_min or 0 for row in (day.main, *day.others))


def _readings(days: list[SleepDay]) -> list[Reading]:
    return [
        Reading(day.day, bpm, " ".join([day.main.source, *sorted(HEART_CHANNELS & set(day.main.summary.sensors))]))
        for day in days
        if has_night(day) and (bpm := day.main.summary.resting_heart_rate) is not None
    ]


def _regularity(window: Window, days: list[SleepDay], states_of: StatesOf) -> Regularity:
    last = days[-1].day if days else window.last
    first = max(window.first, last - (regularity.SPAN_DAYS - 1) * DAY)
    days = [day for day in days if day.day >= first]
    rows = [row for day in days for row in (day.main, *day.others)]
    nights = {day.main.night for day in days if has_night(day)}
    states = states_of(rows)
    recordings = [_recording(row, states.get(row.night, ""), row.night in nights) for row in rows]
    return regularity.regularity(recordings, first, last)


def _recording(row: NightRow, states: str, is_night: bool) -> Recording:
    start_ms = to_ms(row.started_at)
    epochs = (to_ms(row.ended_at) - start_ms) // EPOCH_MS
    return Recording(start_ms, states.ljust(epochs, regularity.UNKNOWN), is_night)
