"""Adds a download's diary to the sleeper's, and replaces nothing that is written there."""

from bisect import bisect_right
from datetime import UTC, date
from operator import attrgetter
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from somno.features.diary import queries as diary
from somno.features.diary.life_log import DEFAULT_LISTS, Entry
from somno.features.diary.queries import Morning
from somno.features.reimport import queries
from somno.features.reimport.download import Download
from somno.features.reimport.outcome import Outcome
from somno_schemas.database import Connection


def restore_diary(connection: Connection, sleeper: str, zone: ZoneInfo, download: Download, outcome: Outcome) -> None:
    """Restores the mornings, tags, life log, journeys, lists and Berlin questionnaires. Call it in a transaction."""
    diary.lock_diary(connection, sleeper)
    for day, morning in download.mornings:
        outcome.added["morning in the diary"] += _restore_morning(connection, sleeper, day, morning, outcome)
    for day, tag in download.tags:
        if tag not in diary.tags_between(connection, sleeper, day, day):
            diary.add_tag(connection, sleeper, day, tag)
            outcome.added["tag"] += 1
    if download.life_log:
        _restore_life_log(connection, sleeper, zone, download.life_log, outcome)
    for journey in download.journeys:
        distance_km = queries.distance_during(connection, sleeper, journey)
        if outcome.should_fill(distance_km, journey.distance_km, "the journeys", journey.day):
            queries.insert_journey(connection, sleeper, journey)
            outcome.added["journey"] += 1
    for lists in download.lists:
        here = diary.lists_of(connection, sleeper)
        if outcome.should_fill(here, lists, "the lists", "places and activities", DEFAULT_LISTS):
            diary.save_lists(connection, sleeper, lists)
            outcome.added["list of places and activities"] += 1
    answered = {result.day: result for result in diary.berlin_results(connection, sleeper)}
    for result in download.berlin:
        if outcome.should_fill(answered.get(result.day), result, "the Berlin answers", result.day):
            diary.save_berlin(connection, sleeper, answered.setdefault(result.day, result))
            outcome.added["Berlin questionnaire"] += 1


def _restore_morning(connection: Connection, sleeper: str, day: date, given: Morning, outcome: Outcome) -> bool:
    """Fills in what the morning lacks, and returns whether there was anything."""
    here = diary.morning_of(connection, sleeper, day)
    if given.answers and outcome.should_fill(here.answers, given.answers, "the morning answers", day):
        diary.save_answers(connection, sleeper, day, given.answers, given.dsqi or 0)
    if given.feel and outcome.should_fill(here.feel, given.feel, "the ratings", day):
        diary.save_feel(connection, sleeper, day, given.feel)
    if outcome.should_fill(here.note, given.note, "the notes", day, unset=""):
        diary.save_note(connection, sleeper, day, given.note)
    return diary.morning_of(connection, sleeper, day) != here


def _restore_life_log(
    connection: Connection, sleeper: str, zone: ZoneInfo, entries: list[Entry], outcome: Outcome
) -> None:
    """Adds the entries that overlap none."""
    log = diary.entries_between(
        connection, sleeper, min(each.time for each in entries), max(each.until for each in entries)
    )
    added = []
    # The first release's CSV has whole seconds, so an entry may have no length.
    for entry in (each for each in entries if each.time < each.until):
        place = bisect_right(log, entry.time, key=attrgetter("until"))
        here = log[place] if place < len(log) and log[place].time < entry.until else None
        entry = replace(entry, time=entry.time.astimezone(UTC), until=entry.until.astimezone(UTC))
        if outcome.should_fill(here, entry, "the life-log entries", entry.time.astimezone(zone).date()):
            log.insert(place, entry)
            added.append(entry)
    diary.add_entries(connection, sleeper, added)
    outcome.added["life-log entry"] += len(added)
