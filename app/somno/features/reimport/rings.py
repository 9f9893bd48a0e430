"""Puts a download's rings and their ratings into the alarm's log, as a past that no unit is told of."""

import secrets
from collections.abc import Iterator
from zoneinfo import ZoneInfo

from msgspec import structs

from somno.core.queries.beds import Bed
from somno.features.alarm.queries.ratings import save_rating
from somno.features.alarm.ringing import rate_occurrence
from somno.features.diary.queries import morning_of
from somno.features.exports.queries import LoggedRing
from somno.features.reimport import queries
from somno.features.reimport.download import Download
from somno.features.reimport.outcome import Outcome
from somno_schemas.alarm import MAX_SNOOZE_MS
from somno_schemas.clock import now_ms
from somno_schemas.database import Connection
from somno_schemas.wire import to_ms


def past_rings(download: Download) -> list[LoggedRing]:
    """Each real ring once, in order. A single night, or a download of the first release, has only its nights' rings."""
    of_nights = (ring for night in download.nights for ring in night.rings if ring.outcome != "proposed")
    rings = {(ring.time, ring.label): LoggedRing(*structs.astuple(ring)) for ring in of_nights}
    rings |= {(ring.time, ring.label): ring for settings in download.settings for ring in settings.rings}
    return [ring for _, ring in sorted(rings.items()) if to_ms(ring.time) <= now_ms()]


def restore_rings(connection: Connection, bed: Bed, rings: list[LoggedRing], outcome: Outcome) -> None:
    """Logs the rings that are new, and learns from their ratings. Call it before the diary is restored."""
    known = queries.ring_times(connection, bed.sleeper)
    new = [rounds for rounds in _occurrences(rings) if to_ms(rounds[0].time) not in known]
    # Rings belong to a bed, so they would show in those people's nights.
    if new and queries.others_slept_in(connection, bed):
        outcome.remarks.append(f"Past rings were left out, because somebody else has slept in the bed {bed.name}.")
        return
    rated = None
    for rounds in new:
        day, rating = rounds[0].time.astimezone(ZoneInfo(bed.zone)).date(), rounds[0].rating
        occurrence = f"{day}-{secrets.token_hex(4)}"
        queries.log_rings(connection, bed, occurrence, rounds)
        outcome.added["ring"] += len(rounds)
        # The diary shows a waking's rating in place of its own feeling.
        if rating and morning_of(connection, bed.sleeper, day).feel not in (None, rating):
            outcome.kept["the ratings"].append(str(day))
        elif rating:
            save_rating(connection, occurrence, bed.sleeper, rating)
            outcome.added["rating"] += 1
            rated = occurrence, rating
    if rated:
        rate_occurrence(connection, bed.sleeper, *rated)


def _occurrences(rings: list[LoggedRing]) -> Iterator[list[LoggedRing]]:
    """Groups each first ring with those that followed its snoozes."""
    snoozed: dict[str, list[LoggedRing]] = {}
    for ring in rings:
        rounds = snoozed.pop(ring.label, [])
        if rounds and (ring.rating or to_ms(ring.time) - to_ms(rounds[-1].time) > 2 * MAX_SNOOZE_MS):
            yield rounds
            rounds = []
        if ring.outcome == "snoozed":
            snoozed[ring.label] = [*rounds, ring]
        else:
            yield [*rounds, ring]
    yield from snoozed.values()
