"""The Sleep Regularity Index (Phillips and others 2017), from recordings that cover only the time in bed."""

from collections.abc import Sequence
from datetime import date
from typing import Annotated, NamedTuple

from msgspec import Meta, Struct

from somno.trends.clock import mean_minute
from somno_schemas.clock import DAY_MIN, MINUTE_MS
from somno_schemas.samples import EPOCH_MS

SPAN_DAYS, FEWEST_PAIRS = 28, 5
EPOCHS_A_MINUTE = MINUTE_MS // EPOCH_MS
DAY_EPOCHS = DAY_MIN * EPOCHS_A_MINUTE
AWAKE, UNKNOWN = "w", "?"


class Recording(NamedTuple):
    """`states` has a letter an epoch: "s" asleep, "w" awake, "?" unknown. A nap does not make its day known."""

    start_ms: int
    states: str
    is_night: bool = True


class Regularity(Struct):
    first: date
    last: date
    pairs: Annotated[int, Meta(description="Of recorded days in a row")]
    index: Annotated[float | None, Meta(description="100 if every day is alike; null with too few pairs")]


def regularity(recordings: Sequence[Recording], first: date, last: date) -> Regularity:
    """200 times the share of epochs in the same state as 24 hours before, less 100."""
    days = _known_days(recordings)
    pairs = [(days[number - 1], day) for number, day in days.items() if number - 1 in days]
    alike = [one == other for pair in pairs for one, other in zip(*pair, strict=True) if one != UNKNOWN != other]
    index = round(200 * sum(alike) / len(alike) - 100, 1) if alike and len(pairs) >= FEWEST_PAIRS else None
    return Regularity(first, last, len(pairs), index)


def _known_days(recordings: Sequence[Recording]) -> dict[int, list[str]]:
    """The 24 hours around each night that was mostly scored, awake wherever nothing was recording.

    Days are cut opposite the usual middle of sleep, so that a day sleeper's is not cut in two.
    """
    nights = [each for each in recordings if each.is_night and each.states.count(UNKNOWN) < len(each.states) / 2]
    middles = [night.start_ms // EPOCH_MS + len(night.states) // 2 for night in nights]
    cut = round(mean_minute(middle % DAY_EPOCHS / EPOCHS_A_MINUTE for middle in middles) * EPOCHS_A_MINUTE)
    cut += DAY_EPOCHS // 2
    days = {(middle - cut) // DAY_EPOCHS: [AWAKE] * DAY_EPOCHS for middle in middles}
    for recording in recordings:
        for epoch, state in enumerate(recording.states, recording.start_ms // EPOCH_MS - cut):
            if day := days.get(epoch // DAY_EPOCHS):
                day[epoch % DAY_EPOCHS] = state
    return days
