"""The time axis that all of a night's charts share. It runs in elapsed time, so a clock change bends nothing."""

from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from typing import NamedTuple

from somno.night.view import NightView
from somno.rendering import clock, duration
from somno_schemas.clock import MINUTE_MS
from somno_schemas.samples import EPOCH_MS, NIGHT_GAP_MS

TICK_STEPS_MIN = (1, 5, 15, 30, 60, 120, 180, 360)
MOST_TICKS = 11


class Tick(NamedTuple):
    percent: float
    label: str


@dataclass(frozen=True)
class Axis:
    """From the night's start, for so many `epochs`: to its end, or to an alarm that rang soon after."""

    view: NightView
    epochs: int

    @classmethod
    def of(cls, view: NightView) -> "Axis":
        night = view.night
        rings_ms = [each.t_ms for each in view.alarms if each.t_ms <= night.end_ms + NIGHT_GAP_MS]
        return cls(view, max(1, len(night.epochs), -((night.start.t_ms - max([night.end_ms, *rings_ms])) // EPOCH_MS)))

    def percent(self, t_ms: int) -> float:
        return round(100 * (t_ms - self.view.night.start.t_ms) / (self.epochs * EPOCH_MS), 2)

    def label(self, t_ms: int) -> str:
        """With the zone's name on a night when the clocks changed, since an hour may then come twice."""
        moment = self.view.scored.local(t_ms)
        return f"{moment:%H:%M %Z}" if self._shift else clock(moment)

    @property
    def labels(self) -> list[str]:
        """One for each epoch."""
        return [self.label(self.view.night.start.t_ms + number * EPOCH_MS) for number in range(self.epochs)]

    @cached_property
    def ticks(self) -> list[Tick]:
        start_ms, length_ms = self.view.night.start.t_ms, self.epochs * EPOCH_MS
        steps_ms = [each * MINUTE_MS for each in TICK_STEPS_MIN]
        step_ms = next((each for each in steps_ms if length_ms < each * MOST_TICKS), steps_ms[-1])
        offset_ms = (self.view.start.utcoffset() or timedelta()) // timedelta(milliseconds=1)
        times = range(start_ms + -(start_ms + offset_ms) % step_ms, start_ms + length_ms + 1, step_ms)
        return [Tick(self.percent(t_ms), clock(self.view.scored.local(t_ms))) for t_ms in times]

    @cached_property
    def rings(self) -> list[Tick]:
        marks = (Tick(self.percent(each.t_ms), self.label(each.t_ms)) for each in self.view.alarms)
        return [mark for mark in marks if 0 <= mark.percent <= 100]

    @property
    def clock_change(self) -> str:
        if not (minutes := self._shift / timedelta(minutes=1)):
            return ""
        by = "an hour" if abs(minutes) == 60 else duration(abs(minutes))
        return f"The clocks went {'forward' if minutes > 0 else 'back'} {by} in this night. Durations are true time."

    @cached_property
    def _shift(self) -> timedelta:
        return (self.view.end.utcoffset() or timedelta()) - (self.view.start.utcoffset() or timedelta())
