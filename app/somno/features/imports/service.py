"""What uploads and `somno replay` share: assigning nights to a bed, publishing them, and awaiting their storage."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from somno.analysis.importing import to_nights
from somno.analysis.reading import ZonedReading
from somno.analysis.scored import ScoredNight
from somno.core.queries.beds import Bed
from somno.core.queries.nights import count_stored, epochs_scored, find_night, load_night
from somno.features.alarm.queries.commands import first_command
from somno_gateway.client import Publisher
from somno_gateway.files.zones import zone_name
from somno_gateway.nights import RecordedNight
from somno_schemas.clock import now_ms
from somno_schemas.database import Connection
from somno_schemas.errors import SomnoError
from somno_schemas.night import Night
from somno_schemas.samples import Input, NightStart
from somno_schemas.tracks import feed_of, revision_of
from somno_schemas.wire import to_ms

TIMEOUT_S = 60
_POLL_S = 0.1
# A transaction holds the sleeper's lock, so a long import takes it a few nights at a time.
_BATCH_NIGHTS = 20
_REMEDY = "`somno doctor` says whether the workers run, and `somno dead-letters` what was refused"


Replay = tuple[RecordedNight, Iterator[Input]]


class AssignedNights(NamedTuple):
    """The nights to score and those that came scored, with their bed, and the zone if the user gave one."""

    recorded: list[RecordedNight]
    imported: list[Night]
    bed: Bed
    given_zone: str | None

    def named_zone(self, night: RecordedNight) -> str | None:
        """The zone that the user or the night's own files name."""
        return self.given_zone or zone_name(night.clock)

    def replay_of(self, night: RecordedNight) -> Replay:
        """A night with the messages that replay it now."""
        return night, night.messages(self.bed.name, self.bed.sleeper, self.named_zone(night) or self.bed.zone, now_ms())

    def start_of(self, night: RecordedNight) -> NightStart:
        """A night's start message."""
        start = next(self.replay_of(night)[1])
        assert isinstance(start, NightStart)
        return start


class StalledError(SomnoError):
    """Nights were sent, and have not reached the database."""


def assign_to_bed(reading: ZonedReading, bed: Bed, zone_given: bool, methods: Mapping[str, str]) -> AssignedNights:
    """Gives the nights their bed, sleeper, zone and methods."""
    for night in reading.nights:
        night.methods = bed.methods.changed(methods)
    imported = to_nights(reading.imported, bed.name, bed.sleeper, reading.zone, now_ms(), own_zones=not zone_given)
    return AssignedNights(reading.nights, imported, bed, reading.zone if zone_given else None)


def await_earlier(is_stored: Callable[[], bool]) -> None:
    """Waits until Kafka's sink has stored what was sent before. Raises StalledError if it does not."""
    deadline = time.monotonic() + TIMEOUT_S
    while not is_stored():
        if time.monotonic() > deadline:
            raise StalledError(f"earlier samples of this night have not been stored for {TIMEOUT_S} s: {_REMEDY}")
        time.sleep(_POLL_S)


def await_imported(connection: Connection, nights: Sequence[Night]) -> None:
    """Waits until all the nights are stored. Raises StalledError if the sink makes no progress."""
    revisions = {night.start.night: revision_of(night.track) for night in nights}
    stored, deadline = -1, 0.0
    while (count := count_stored(connection, revisions)) < len(revisions):
        if count > stored:
            stored, deadline = count, time.monotonic() + TIMEOUT_S
        elif time.monotonic() > deadline:
            raise StalledError(f"the nights were sent, but nothing has stored them for {TIMEOUT_S} s: {_REMEDY}")
        time.sleep(_POLL_S)


def await_result(connection: Connection, start: NightStart, recorded: RecordedNight) -> ScoredNight:
    """Waits until this replay of the night, or a longer one, is stored, and returns it.

    Raises StalledError if the agents make no progress.
    """
    revision = revision_of(start.track)
    scored, deadline = -1, 0.0
    while True:
        row = find_night(connection, start.night)
        alarm = first_command(connection, start.night, start.track if feed_of(start.track) else None)
        is_part = row is not None and feed_of(start.track) is not None and to_ms(row.ended_at) > recorded.end_ms
        if row and (row.revision >= revision or is_part) and (alarm or recorded.window is None):
            return ScoredNight(load_night(connection, row), alarm, nap=row.nap)
        if (count := epochs_scored(connection, start.night, revision)) > scored:
            scored, deadline = count, time.monotonic() + TIMEOUT_S
        elif time.monotonic() > deadline:
            raise StalledError(f"night {start.night} was sent, but nothing has scored it for {TIMEOUT_S} s: {_REMEDY}")
        time.sleep(_POLL_S)


def store_imported(
    nights: Sequence[Night], publisher: Publisher, on_progress: Callable[[int], None] = lambda _: None
) -> None:
    """Publishes nights on the nights topic, which only the sink consumes. `on_progress` gets the number sent."""
    for first in range(0, len(nights), _BATCH_NIGHTS):
        batch = nights[first : first + _BATCH_NIGHTS]
        publisher.publish(batch)
        on_progress(first + len(batch))
