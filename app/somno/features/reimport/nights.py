"""Gives a restored night what lies beside it: its raw samples, which are not scored, and the moment of its alarm."""

from somno.core.queries.nights import NightRow
from somno.features.alarm.queries.commands import first_command
from somno.features.exports.queries import was_scored_from_samples
from somno.features.reimport.queries import refresh_night_features
from somno_agents.sink.nights import hold_nights
from somno_agents.sink.rows import rows_of
from somno_agents.sink.tables import Row, insert
from somno_gateway.files.format import AccountFile
from somno_gateway.imported import ImportedNight
from somno_gateway.recording import Recording, blocks
from somno_schemas.alarm import AlarmCommand
from somno_schemas.clock import HOUR_MS
from somno_schemas.database import Connection
from somno_schemas.errors import SomnoError
from somno_schemas.night import CORRECTED
from somno_schemas.samples import NightStart
from somno_schemas.tracks import checked_name, feed_of, replay_track
from somno_schemas.wire import to_datetime, to_ms


def restore_first_ring(connection: Connection, row: NightRow, given: ImportedNight) -> None:
    """Stores when the alarm rang or would have, as a replay does. No unit reads a replay's commands."""
    ring = next((each for each in given.rings if each.outcome != "missed"), None)
    if ring and not first_command(connection, row.night):
        t_ms = to_ms(ring.time)
        command = AlarmCommand(
            track=_track(row), occurrence="restored", night=row.night, t_ms=t_ms, expires_ms=t_ms, reason=ring.reason
        )
        insert(connection, rows_of(command))


def restore_samples(connection: Connection, row: NightRow, given: ImportedNight, files: list[AccountFile]) -> bool:
    """Stores the night's samples among these files, unless it has its own. Returns whether it did."""
    mark = f"-{given.exported_id}-"
    own = [file for file in files if mark in file.name]
    if not own or was_scored_from_samples(connection, row.night):
        return False
    if given.summary and given.summary.has_notice(CORRECTED):
        raise SomnoError("it was corrected, and only the download of a whole account holds the night as recorded")
    track = _track(row)
    start = NightStart(
        track=track,
        sleeper=row.sleeper,
        zone=given.zone or row.zone,
        t_ms=given.start_ms,
        simulated=given.simulated,
        methods=given.methods,
        setting="workout" if given.summary and given.summary.has_notice("workout") else "bed",
    )
    with connection.transaction():
        hold_nights(connection, row.sleeper)
        for file in own:
            assert file.signals
            source = checked_name(file.name.rpartition(mark)[2].rpartition(".")[0], "sensor")
            recording = Recording(source, file.signals())
            for from_ms in range(given.start_ms, given.end_ms, HOUR_MS):
                hour = blocks(track, recording, from_ms, min(from_ms + HOUR_MS, given.end_ms))
                insert(connection, (each for block in hour for each in rows_of(block)))
        scoring = {"night": row.night, "revision": 0, "track": track, "feed": feed_of(track), "start": start}
        insert(connection, [Row("scorings", scoring | {"started_at": to_datetime(given.start_ms)})])
        refresh_night_features(connection, row)
    return True


def _track(row: NightRow) -> str:
    return replay_track("file", row.bed, row.night, 0)
