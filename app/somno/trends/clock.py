"""Times of day, which lie on a circle: 23:00 and 01:00 average to midnight."""

import cmath
from collections.abc import Iterable
from datetime import datetime, time
from math import tau

from somno_schemas.clock import DAY_MIN


def minute_of(moment: datetime | time) -> int:
    return moment.hour * 60 + moment.minute


def time_at(minute: float) -> time:
    return time(*divmod(round(minute) % DAY_MIN, 60))


def mean_minute(minutes: Iterable[float]) -> float:
    return cmath.phase(sum(cmath.rect(1, minute / DAY_MIN * tau) for minute in minutes)) / tau * DAY_MIN


def nearest(minute: float, centre: float) -> float:
    """The same time of day, within 12 hours of `centre`."""
    return centre + (minute - centre + DAY_MIN / 2) % DAY_MIN - DAY_MIN / 2
