"""Uploads, what each of their files gave to which night, and how to take that out again."""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Literal, NamedTuple

import msgspec
from msgspec import Struct, structs

from somno.core.queries.tables import delete_by
from somno.features.imports.contributions import Contribution
from somno.features.rescoring.spans import Piece
from somno_schemas.channels import Channel
from somno_schemas.database import Connection
from somno_schemas.methods import Methods
from somno_schemas.samples import NightStart
from somno_schemas.tracks import live_track
from somno_schemas.wire import to_datetime, to_ms

State = Literal["waiting", "reading", "scoring", "done", "failed"]


class Upload(Struct, frozen=True):
    """An upload and its state.

    `progress` is the share that is scored, or while it is being read, the share read of a huge file. `settings` names
    the fields that may resolve its error or warnings.
    `restored` says what a download among the files brought back. `nights` are those that hold its files now. It is
    `replaced` once all of its files have been uploaded again with another zone, start or unit.
    """

    id: str
    files: list[str]
    created_at: datetime
    state: State
    progress: float
    nights: list[str]
    warnings: list[str]
    error: str | None
    settings: list[str]
    restored: list[str]
    replaced: bool
    undone_at: datetime | None
    can_be_undone: bool


_UNFINISHED = "state NOT IN ('done', 'failed')"
_DERIVED = {
    "nights": """ARRAY(SELECT night FROM nights
    WHERE sleeper = uploads.sleeper AND part_of IS NULL AND coalesce(split_from, night) IN (
        SELECT coalesce(combined.night, whole.split_from, own.part_of, own.night) FROM upload_contributions AS given
        LEFT JOIN nights AS own USING (night) LEFT JOIN nights AS whole ON whole.night = own.part_of
        LEFT JOIN combined_nights AS combined ON combined.sleeper = given.sleeper AND feed = ANY(feeds)
        WHERE upload = uploads.id
    ) ORDER BY started_at)""",
    "can_be_undone": f"""NOT {_UNFINISHED}
        AND (additions <> '[]' OR EXISTS (SELECT FROM upload_contributions WHERE upload = uploads.id))""",
}
_FIELDS = ", ".join(_DERIVED.get(name, name) for name in Upload.__struct_fields__)
_UPLOADS = f"SELECT {_FIELDS} FROM uploads WHERE sleeper = %s"
_STORING = "hashtext('storing/' || %s)"


def add_upload(connection: Connection, sleeper: str, upload: str, files: list[str]) -> Upload:
    """Stores a new upload, as waiting."""
    query = f"INSERT INTO uploads (id, sleeper, files) VALUES (%s, %s, %s) RETURNING {_FIELDS}"
    [row] = connection.execute(query, [upload, sleeper, files])
    return Upload(*row)


def find_upload(connection: Connection, sleeper: str, upload: str) -> Upload | None:
    """The sleeper's upload with this id, if there is one."""
    row = connection.execute(f"{_UPLOADS} AND id = %s", [sleeper, upload]).fetchone() if upload.isalnum() else None
    return Upload(*row) if row else None


def uploaders(connection: Connection) -> list[str]:
    """The sleepers who have uploads, by name."""
    return [sleeper for (sleeper,) in connection.execute("SELECT DISTINCT sleeper FROM uploads ORDER BY 1")]


def latest_uploads(connection: Connection, sleeper: str, limit: int) -> list[Upload]:
    """The sleeper's uploads, newest first."""
    rows = connection.execute(f"{_UPLOADS} ORDER BY created_at DESC LIMIT %s", [sleeper, limit])
    return [Upload(*row) for row in rows]


def advance(connection: Connection, upload: str, state: State, progress: float) -> bool:
    """Stores an upload's state and its progress in that. Returns False if it is finished or erased."""
    query = f"""
    UPDATE uploads SET state = %(state)s,
        progress = greatest(%(progress)s, CASE WHEN state = %(state)s THEN progress END)
    WHERE id = %(id)s AND {_UNFINISHED}
    """
    return bool(connection.execute(query, {"state": state, "progress": progress, "id": upload}).rowcount)


def finish(connection: Connection, upload: str, warnings: Sequence[str] = (), settings: Sequence[str] = ()) -> None:
    """Marks an upload as done, with its warnings. A restart of the server may have taken a replay for failed."""
    query = "UPDATE uploads SET state = 'done', progress = 1, error = NULL, warnings = %s, settings = %s WHERE id = %s"
    connection.execute(query, [list(warnings), list(settings), upload])


def name_files(connection: Connection, upload: str, files: list[str]) -> None:
    """Stores the names of the files that a device's recordings were read from."""
    connection.execute("UPDATE uploads SET files = %s WHERE id = %s", [files, upload])


def save_restored(connection: Connection, upload: str, sentences: list[str]) -> None:
    """Stores what a download in the upload brought back."""
    connection.execute("UPDATE uploads SET restored = %s WHERE id = %s", [sentences, upload])


def fail(connection: Connection, upload: str | None, error: str, settings: Sequence[str] = ()) -> None:
    """Marks an unfinished upload as failed, or with None all of them."""
    query = f"""UPDATE uploads SET state = 'failed', error = %s, settings = %s
        WHERE id = coalesce(%s, id) AND {_UNFINISHED}"""
    connection.execute(query, [error, list(settings), upload])


def mark_undone(connection: Connection, upload: str, notes: list[str]) -> None:
    """Marks an upload as undone, unless it is already. The notes take the place of its warnings."""
    query = "UPDATE uploads SET undone_at = now(), warnings = %s WHERE id = %s AND undone_at IS NULL"
    connection.execute(query, [notes, upload])


def mark_replaced(connection: Connection, uploads: Collection[str]) -> None:
    """Marks those of these uploads as replaced that have no contribution left."""
    query = """UPDATE uploads SET replaced = true
        WHERE id = ANY(%s) AND NOT EXISTS (SELECT FROM upload_contributions WHERE upload = uploads.id)"""
    connection.execute(query, [list(uploads)])


def try_lock(connection: Connection, sleeper: str) -> bool:
    """Takes the sole right to store or take out a sleeper's files until `unlock`, if nobody has it."""
    [(locked,)] = connection.execute(f"SELECT pg_try_advisory_lock({_STORING})", [sleeper])
    return bool(locked)


def unlock(connection: Connection, sleeper: str) -> None:
    """Gives up what `try_lock` took. A connection that is lost has done so already."""
    if not connection.closed:
        connection.execute(f"SELECT pg_advisory_unlock({_STORING})", [sleeper])


# --- Each file's contribution to each night ---

_CONTRIBUTIONS = f"SELECT {', '.join(Contribution.__struct_fields__)} FROM upload_contributions WHERE "
_CONTRIBUTION_COLUMNS = ", ".join(Contribution.__struct_fields__[:-1])
_ADD_CONTRIBUTIONS = f"""
INSERT INTO upload_contributions (sleeper, {_CONTRIBUTION_COLUMNS})
SELECT %s, {_CONTRIBUTION_COLUMNS} FROM json_populate_recordset(NULL::upload_contributions, %s::json)
"""
_KEEP_EARLIER = """
INSERT INTO upload_contributions (sleeper, night, feed)
SELECT DISTINCT %s, night, feed FROM unnest(%s::text[], %s::text[]) AS given (night, feed) JOIN nights USING (night)
WHERE NOT EXISTS (SELECT FROM upload_contributions WHERE feed = given.feed)
"""
_ON_THE_WAY = """
SELECT FROM upload_contributions AS contribution JOIN uploads ON uploads.id = upload
WHERE contribution.sleeper = %s AND upload <> %s AND state = 'done' AND created_at > now() - interval '1 hour'
    AND from_ms < %s AND to_ms > %s AND file <> ALL(%s) AND feed LIKE '%%/' || night AND NOT (
        EXISTS (SELECT FROM nights WHERE night = contribution.night)
        AND EXISTS (
            SELECT FROM scorings JOIN track_events USING (track)
            WHERE feed = contribution.feed AND message->>'type' = 'night_end'
        )
    )
"""


def contributions_of_upload(connection: Connection, upload: str) -> list[Contribution]:
    """What an upload still holds."""
    return [Contribution(*row) for row in connection.execute(f"{_CONTRIBUTIONS} upload = %s", [upload])]


def contributions_of_files(connection: Connection, sleeper: str, files: Collection[str]) -> list[Contribution]:
    """What the files with these fingerprints have given to a sleeper's nights."""
    rows = connection.execute(f"{_CONTRIBUTIONS} sleeper = %s AND file = ANY(%s)", [sleeper, list(files)])
    return [Contribution(*row) for row in rows]


def contributions_of_feeds(connection: Connection, feeds: Collection[str]) -> list[Contribution]:
    """What these feeds are made of."""
    return [Contribution(*row) for row in connection.execute(f"{_CONTRIBUTIONS} feed = ANY(%s)", [list(feeds)])]


def add_contributions(connection: Connection, sleeper: str, contributions: Sequence[Contribution]) -> None:
    """Stores contributions, each under a new id."""
    connection.execute(_ADD_CONTRIBUTIONS, [sleeper, msgspec.json.encode(contributions).decode()])


def delete_contributions(connection: Connection, contributions: Sequence[Contribution]) -> None:
    """Forgets stored contributions."""
    connection.execute("DELETE FROM upload_contributions WHERE id = ANY(%s)", [[it.id for it in contributions]])


def keep_earlier_nights(connection: Connection, sleeper: str, contributions: Sequence[Contribution]) -> None:
    """Gives each of these nights that no upload brought a contribution of its own, so that no undoing removes it."""
    connection.execute(_KEEP_EARLIER, [sleeper, [it.night for it in contributions], [it.feed for it in contributions]])


def is_on_the_way(connection: Connection, upload: str, piece: Piece, files: list[str]) -> bool:
    """Whether other files that overlap a piece were sent to Kafka, and are not stored yet."""
    values = [piece.start.sleeper, upload, piece.end_ms, piece.start.t_ms, files]
    return connection.execute(_ON_THE_WAY, values).fetchone() is not None


# --- The nights that a recording meets ---

# A part follows its whole when that is deleted or moved. A split night counts as deleted once both halves are.
_AROUND = """
SELECT own.night, recorded.started_at, recorded.ended_at, own.bed, own.zone, own.methods,
    own.part_of IS NOT NULL AND NOT own.corrected,
    CASE WHEN whole.moved_by <> '0' THEN 'moved'
        WHEN whole.corrected AND whole.part_of = whole.night
            AND NOT EXISTS (SELECT FROM nights WHERE corrected AND split_from = whole.night AND part_of IS NULL)
        THEN 'deleted' END,
    own.moved_by <> '0' AND own.part_of IS NULL AND own.started_at < %(end)s AND own.ended_at > %(start)s
FROM nights AS own JOIN recorded_nights AS recorded USING (night)
JOIN nights AS whole ON whole.night = coalesce(own.part_of, own.night)
WHERE own.sleeper = %(sleeper)s AND own.source = %(source)s AND own.simulated = %(simulated)s
    AND recorded.ended_at > recorded.started_at AND (
        recorded.started_at < %(end)s AND recorded.ended_at > %(start)s
        OR own.part_of IS NULL AND own.started_at < %(end)s AND own.ended_at > %(start)s
    )
ORDER BY recorded.started_at, recorded.ended_at DESC
"""
_UNCOMBINED = """
WITH fed AS NOT MATERIALIZED (
    SELECT night, feed, start, scorings.revision, sleeper, simulated, nights.started_at, ended_at
    FROM scorings JOIN recorded_nights AS nights USING (night) WHERE feed IS NOT NULL AND NOT expired
)
SELECT DISTINCT file.start, file.ended_at FROM fed AS file JOIN fed AS other USING (sleeper, simulated)
WHERE file.feed LIKE 'file/%' AND file.revision > extract(epoch FROM now() - interval '2 days') * 1000
    AND other.night <> file.night AND other.started_at < file.ended_at AND other.ended_at > file.started_at
    AND NOT EXISTS (
        SELECT FROM combined_nights
        WHERE sleeper = file.sleeper AND feeds @> ARRAY[file.feed, other.feed] AND ended_at > other.started_at
    )
"""
_CHANNELS_USED = """
SELECT DISTINCT unnest(sensors || ARRAY[
    CASE WHEN spo2 IS NOT NULL THEN 'spo2' END, CASE WHEN sound_db IS NOT NULL THEN 'sound_db' END
]) FROM night_epochs WHERE night = %s
"""


class Neighbour(NamedTuple):
    """A stored night that shares time with a recording.

    `set_aside` says if it was deleted or moved by hand, and `moved_here` that the move put it over the recording.
    """

    night: str
    pieces: list[Piece]
    is_part: bool = False
    set_aside: Literal["deleted", "moved"] | None = None
    moved_here: bool = False


def nights_around(connection: Connection, start: NightStart, end_ms: int) -> list[Neighbour]:
    """The sleeper's nights of the same kind that share time with this one, each as one piece of a file's feed."""
    values = structs.asdict(start) | {"start": to_datetime(start.t_ms), "end": to_datetime(end_ms)}
    found = []
    for night, started_at, ended_at, bed, zone, methods, *marks in connection.execute(_AROUND, values):
        own = structs.replace(
            start, track=live_track(bed), zone=zone, t_ms=to_ms(started_at), methods=msgspec.convert(methods, Methods)
        )
        found.append(Neighbour(night, [Piece(f"file/{bed}/{night}", own, to_ms(ended_at))], *marks))
    return found


def uncombined_nights(connection: Connection) -> list[tuple[NightStart, int]]:
    """The start and end of each recently replayed night that overlaps another, and is not combined with it."""
    return [(msgspec.convert(start, NightStart), to_ms(end)) for start, end in connection.execute(_UNCOMBINED)]


def channels_used(connection: Connection, night: str) -> set[Channel]:
    """The channels that show in a stored night's epochs."""
    return {Channel(name) for (name,) in connection.execute(_CHANNELS_USED, [night]) if name}


# --- Taking out ---

_NEVER_LIVE = """
SELECT given FROM unnest(%s::text[]) AS given
WHERE NOT EXISTS (SELECT FROM scorings WHERE night = given AND feed LIKE 'bed/%%')
"""
_PASS_CORRECTIONS = """
UPDATE corrections SET night = CASE WHEN night = ANY(%(nights)s) THEN %(heir)s ELSE night END,
    other = CASE WHEN other = ANY(%(nights)s) THEN %(heir)s ELSE other END
WHERE night = ANY(%(nights)s) OR other = ANY(%(nights)s)
"""
_DELETE_CORRECTIONS = """
WITH RECURSIVE gone (night) AS (
    SELECT unnest(%s::text[]) UNION SELECT other FROM corrections JOIN gone USING (night) WHERE kind = 'split'
) DELETE FROM corrections WHERE night IN (TABLE gone) OR other IN (TABLE gone)
"""


def listed_nights(connection: Connection, nights: Collection[str]) -> list[str]:
    """Those of these nights, and of the nights split from them, that are stored and no part of another."""
    query = """SELECT night FROM nights WHERE coalesce(split_from, night) = ANY(%s) AND part_of IS NULL
        ORDER BY started_at"""
    return [night for (night,) in connection.execute(query, [list(nights)])]


def recorded_spans(connection: Connection, nights: Collection[str]) -> dict[str, tuple[int, int]]:
    """The Unix milliseconds at which each of these nights began and ended, before any correction."""
    rows = connection.execute(
        "SELECT night, started_at, ended_at FROM recorded_nights WHERE night = ANY(%s)", [list(nights)]
    )
    return {night: (to_ms(start), to_ms(end)) for night, start, end in rows}


def never_live(connection: Connection, nights: Collection[str]) -> list[str]:
    """Those of these nights that no bed recorded live."""
    return [night for (night,) in connection.execute(_NEVER_LIVE, [list(nights)])]


def delete_samples(connection: Connection, feeds: Sequence[str]) -> None:
    """Deletes the samples of files' feeds, and marks what was scored from them as expired."""
    for table in ("samples", "room", "late"):
        connection.execute(f"DELETE FROM {table} WHERE feed = ANY(%s)", [list(feeds)])
    events = "DELETE FROM track_events WHERE track IN (SELECT track FROM scorings WHERE feed = ANY(%s))"
    connection.execute(events, [list(feeds)])
    connection.execute("UPDATE scorings SET expired = true WHERE feed = ANY(%s)", [list(feeds)])


def delete_feeds(connection: Connection, feeds: Sequence[str]) -> None:
    """Deletes files' feeds with all contributions in them."""
    delete_samples(connection, feeds)
    connection.execute("DELETE FROM upload_contributions WHERE feed = ANY(%s)", [list(feeds)])


def pass_corrections(connection: Connection, nights: list[str], heir: str | None) -> None:
    """Gives these nights' corrections to another, or else deletes them with those of the nights split from them."""
    if heir:
        connection.execute(_PASS_CORRECTIONS, {"nights": nights, "heir": heir})
    else:
        connection.execute(_DELETE_CORRECTIONS, [nights])


def delete_nights(connection: Connection, nights: list[str]) -> list[tuple[datetime, datetime]]:
    """Deletes all rows of these nights, and returns when each began and ended."""
    spans = connection.execute("SELECT started_at, ended_at FROM nights WHERE night = ANY(%s)", [nights]).fetchall()
    connection.execute("DELETE FROM track_events WHERE split_part(track, '/', 3) = ANY(%s)", [nights])
    delete_by(connection, "night", nights, but=[])
    return spans
