"""Brings corrected nights back as they were recorded, with their corrections, so that those can still be undone."""

from dataclasses import replace
from zoneinfo import ZoneInfo

from somno.analysis.reading import ZonedReading
from somno.core.queries.beds import Bed
from somno.core.queries.nights import find_night, nights_started_between
from somno.features.corrections.history import CorrectionHistory, restore_corrections
from somno.features.reimport.outcome import Outcome
from somno_agents.sink.corrected_nights import corrections_of
from somno_agents.sink.corrections import Correction, linked
from somno_gateway.imported import ImportedNight
from somno_schemas.clock import DAY
from somno_schemas.database import Connection
from somno_schemas.night import Night
from somno_schemas.tracks import MANUAL, night_id
from somno_schemas.wire import to_datetime


def put_recordings_in_place(reading: ZonedReading, histories: list[CorrectionHistory]) -> None:
    """Replaces the corrected nights among those to import by their recordings. Otherwise they would count twice."""
    corrected = {night for history in histories for each in history.corrections for night in each.nights}
    rings = {night.exported_id: night.rings for night in reading.imported}
    recorded = [
        replace(_imported(night), rings=rings.get(night.start.night, []))
        for history in histories
        for night in history.recorded
    ]
    reading.imported = [night for night in reading.imported if night.exported_id not in corrected] + recorded
    # Each counts as a file of its own. Under one name, a later download would replace the nights of an earlier one.
    reading.scored_in |= {f"corrected {night.exported_id}": [night] for night in recorded}


def is_copy_of_corrected(connection: Connection, sleeper: str, night: ImportedNight) -> bool:
    """Whether an exported night is stored already under another id, as one is whose start a correction has set."""
    start, end = to_datetime(night.start_ms), to_datetime(night.end_ms)
    own = night_id(sleeper, night.start_ms, night.source)
    return night.exported and any(
        (row.started_at, row.ended_at, row.source) == (start, end, night.source) and row.night != own
        for row in nights_started_between(connection, sleeper, start, end)
    )


def restore_history(
    connection: Connection, bed: Bed, history: CorrectionHistory, shown: set[str], outcome: Outcome
) -> None:
    """Stores the corrections of nights that are new here. A night that is here already stays as its sleeper has it.

    `shown` are the ids of the nights that the download lists.
    """
    own, left = corrections_of(connection, bed.sleeper), history.corrections
    while left:
        group = linked(left, left[0].nights)
        left = [each for each in left if each not in group]
        ids = set[str]().union(*(each.nights for each in group))
        recorded = [night for night in history.recorded if night.start.night in ids]
        if not (here := _stored_already(connection, bed.sleeper, recorded, group)):
            restore_corrections(connection, bed.sleeper, bed.name, CorrectionHistory(group, recorded))
            outcome.added.update({"night": len(ids & shown), "correction": len(group)})
        elif [(it.kind, it.made_at) for it in linked(own, here)] != [(it.kind, it.made_at) for it in group]:
            zone = ZoneInfo(recorded[0].start.zone if recorded else bed.zone)
            outcome.kept["the nights and corrections"].append(str(group[0].was_end.astimezone(zone).date()))


def _stored_already(connection: Connection, sleeper: str, recorded: list[Night], group: list[Correction]) -> list[str]:
    """The ids that these nights have here, if they are stored. One that was added by hand may have been added anew."""
    ids = [night_id(sleeper, night.start.t_ms, night.start.source) for night in recorded]
    for added in (each for each in group if each.kind == "add"):
        near = nights_started_between(connection, sleeper, added.was_start - DAY, added.was_end)
        ids += [added.new_night(sleeper)]
        ids += [each.night for each in near if each.source == MANUAL and each.ended_at > added.was_start]
    return [night for night in ids if find_night(connection, night)]


def _imported(night: Night) -> ImportedNight:
    start = night.start
    return ImportedNight(
        start.source,
        start.t_ms,
        night.end_ms,
        night.epochs,
        zone=start.zone,
        reported=night.reported,
        summary=night.summary,
        simulated=start.simulated,
        methods=start.methods,
        exported=True,
        exported_id=start.night,
    )
