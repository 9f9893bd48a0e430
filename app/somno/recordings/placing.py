"""Whose nights a reading holds, and in which zone: the same for an upload and for `somno replay`."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from somno.recordings.importing import to_nights
from somno.recordings.reading import ClockedReading
from somno.store.beds import Bed
from somno_gateway.nights import RecordedNight
from somno_schemas.clock import now_ms
from somno_schemas.night import Night
from somno_schemas.samples import Input

ONLY_NIGHTS = (
    "an export brings back only its nights, not their rings, the diary, alarms or settings; "
    "`somno backup` and `somno restore` move everything"
)


class Placed(NamedTuple):
    """The nights to score, each with its messages, and those that came scored."""

    recorded: list[tuple[RecordedNight, Iterator[Input]]]
    imported: list[Night]


def place(reading: ClockedReading, bed: Bed, zone_given: bool, methods: Mapping[str, str]) -> Placed:
    """Adds to the reading's warnings."""
    if any(night.exported for night in reading.imported):
        reading.warnings.append(ONLY_NIGHTS)
    zone = reading.zone if zone_given or reading.named_clock else bed.zone
    for night in reading.nights:
        night.methods = bed.methods.changed(methods)
    return Placed(
        [(night, night.messages(bed.name, bed.sleeper, zone, now_ms())) for night in reading.nights],
        to_nights(reading.imported, bed.name, bed.sleeper, reading.zone, now_ms(), own_zones=not zone_given),
    )
