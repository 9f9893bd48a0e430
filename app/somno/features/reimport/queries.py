"""The SQL that a reimport needs beyond that of the features which it fills."""

from collections.abc import Mapping
from typing import Any

import msgspec
from msgspec import Struct, structs

from somno.core.queries.beds import Bed
from somno.core.queries.nights import NightRow
from somno.features.diary.readers import Journey
from somno.features.exports.queries import LoggedRing
from somno_schemas.database import Connection
from somno_schemas.tracks import live_track
from somno_schemas.wire import to_ms

# Stands for the bedside unit that rang, which a download does not name.
_UNIT = "a device"

_DISTANCE = """
SELECT (array_agg(distance_km ORDER BY started_at <> %(started_at)s))[1] FROM journeys
WHERE sleeper = %(sleeper)s AND day = %(day)s
    AND (started_at = %(started_at)s OR started_at < %(ended_at)s AND ended_at > %(started_at)s)
"""
_JOURNEY = """
INSERT INTO journeys
VALUES (%(sleeper)s, %(day)s, %(started_at)s, %(distance_km)s, nullif(%(ended_at)s, %(started_at)s))
"""
_RING_TIMES = """
SELECT t_ms FROM alarm_rings JOIN alarm_occurrences ON id = occurrence
WHERE bed IN (SELECT bed FROM beds WHERE sleeper = %(sleeper)s UNION SELECT bed FROM nights WHERE sleeper = %(sleeper)s)
"""
# With `until_ms` 0 it is in no plan and no event, and without `due_ms` the scheduler never looks at it.
_OCCURRENCE = """
INSERT INTO alarm_occurrences (id, bed, alarm, zone, set_ms, opens_ms, deadline_ms, until_ms, policy, label, nap_ms,
    nap_window_ms, state, round, ring_ms, reason)
VALUES (%(id)s, %(bed)s, 0, %(zone)s, %(t_ms)s, %(t_ms)s, %(t_ms)s, 0, %(policy)s, %(label)s, %(nap_ms)s,
    0, %(state)s, %(round)s, %(t_ms)s, %(reason)s)
"""
_RING = "INSERT INTO alarm_rings VALUES (%(id)s, %(round)s, %(t_ms)s, %(reason)s, %(opens_ms)s, %(deadline_ms)s)"
_ACK = """
INSERT INTO alarm_acks VALUES (%(track)s, %(id)s, %(round)s, %(unit)s, 'rang', %(time)s, NULL, %(reason)s, true)
"""


def distance_during(connection: Connection, sleeper: str, journey: Journey) -> float | None:
    """The kilometres of a stored journey that overlaps this one, if there is any."""
    [(distance_km,)] = connection.execute(_DISTANCE, {"sleeper": sleeper, **structs.asdict(journey)})
    return None if distance_km is None else float(distance_km)


def insert_journey(connection: Connection, sleeper: str, journey: Journey) -> None:
    """Stores a journey that overlaps none."""
    connection.execute(_JOURNEY, {"sleeper": sleeper, **structs.asdict(journey)})


def ring_times(connection: Connection, sleeper: str) -> set[int]:
    """The Unix milliseconds of the rings in the beds that the sleeper has, or has had."""
    return {t_ms for (t_ms,) in connection.execute(_RING_TIMES, {"sleeper": sleeper})}


def others_slept_in(connection: Connection, bed: Bed) -> bool:
    """Whether the bed has nights of anyone but its sleeper."""
    query = "SELECT FROM nights WHERE bed = %s AND sleeper <> %s LIMIT 1"
    return connection.execute(query, [bed.name, bed.sleeper]).fetchone() is not None


def log_rings(connection: Connection, bed: Bed, occurrence: str, rounds: list[LoggedRing]) -> None:
    """Stores an occurrence that is over, with its rings."""
    shared = {"id": occurrence, "bed": bed.name, "zone": bed.zone, "track": live_track(bed.name), "unit": _UNIT}
    rows = [
        shared | structs.asdict(ring) | {"round": number, "t_ms": to_ms(ring.time)}
        for number, ring in enumerate(rounds)
    ]
    ending = rounds[-1].outcome
    state = ending if ending in ("missed", "dismissed", "cancelled") else "rung"
    connection.execute(_OCCURRENCE, rows[-1] | {"state": state, "round": len(rounds) - (ending != "snoozed")})
    for row in rows:
        connection.execute(_RING, row)
        if row["outcome"] != "missed":
            connection.execute(_ACK, row)


def refresh_night_features(connection: Connection, row: NightRow) -> None:
    """Has the trigger on `nights` work out again what Factors needs of the night's room."""
    query = "UPDATE nights SET revision = revision WHERE sleeper = %s AND %s IN (night, split_from)"
    connection.execute(query, [row.sleeper, row.night])


# --- What an upload has added beside its nights ---

_OWN = "sleeper = %(sleeper)s"
_IN_OWN_BED = f"bed IN (SELECT bed FROM beds WHERE {_OWN})"
# For each kind: its rows, what tells them apart, and what counts as changing one.
_KINDS = {
    "answers": (f"diary_mornings WHERE {_OWN} AND answers IS NOT NULL", "day - date 'epoch'", "answers"),
    "feel": (f"diary_mornings WHERE {_OWN} AND feel IS NOT NULL", "day - date 'epoch'", "feel"),
    "note": (f"diary_mornings WHERE {_OWN} AND note <> ''", "day - date 'epoch'", "note"),
    "tag": (f"diary_tags WHERE {_OWN}", "day - date 'epoch', tag", "true"),
    "entry": (
        f"life_log WHERE {_OWN}",
        "extract(epoch FROM time)",
        "(extract(epoch FROM until), place, activity, kind)",
    ),
    "journey": (f"journeys WHERE {_OWN}", "day - date 'epoch', extract(epoch FROM started_at)", "distance_km"),
    "lists": (f"diary_lists WHERE {_OWN}", "''", "lists"),
    "berlin": (f"diary_berlin WHERE {_OWN}", "day - date 'epoch'", "answers"),
    "alarm": (
        f"alarms WHERE {_IN_OWN_BED}",
        "number",
        "(at, weekdays, window_ms, policy, label, nap_ms, snooze_ms, sound, reminder, enabled, day, pinned, "
        "CASE WHEN pinned THEN zone END)",
    ),
    "ring": (
        f"alarm_occurrences WHERE {_IN_OWN_BED} AND alarm = 0 AND until_ms = 0",
        "id",
        "(SELECT rating FROM alarm_ratings WHERE occurrence = id)",
    ),
    "alert": (f"alerts WHERE {_OWN} AND NOT EXISTS (SELECT FROM alert_steps WHERE alert = alerts.id)", "id", "true"),
    "alert rules": (f"alert_rules_off WHERE {_OWN}", "bed", "rules"),
    "methods": (f"beds WHERE {_OWN}", "bed", "methods"),
    "bed zone": (f"beds WHERE {_OWN}", "bed", "zone"),
    "profile": (
        """accounts, LATERAL (VALUES
            ('full_name', jsonb_build_object('full_name', full_name)), ('email', jsonb_build_object('email', email)),
            ('zone', jsonb_build_object('zone', zone)), ('goal_min', jsonb_build_object('goal_min', goal_min)),
            ('location', jsonb_build_object('latitude', latitude, 'longitude', longitude)),
            ('wants_report', jsonb_build_object('wants_report', wants_report))
        ) AS settings (setting, value) WHERE name = %(sleeper)s""",
        "setting",
        "value",
    ),
}
_RESTORABLE = " UNION ALL ".join(
    f"SELECT '{kind}', concat_ws(' ', {key}), to_jsonb({value}) FROM {rows}"
    for kind, (rows, key, value) in _KINDS.items()
)
_CHOSEN = {kind: f"{rows} AND concat_ws(' ', {key}) = ANY(%(keys)s)" for kind, (rows, key, _) in _KINDS.items()}
_DELETE = {
    **{
        kind: [
            f"UPDATE diary_mornings SET {unset} WHERE {_OWN} AND day IN (SELECT day FROM {_CHOSEN[kind]})",
            f"DELETE FROM diary_mornings WHERE {_OWN} AND answers IS NULL AND feel IS NULL AND note = ''",
        ]
        for kind, unset in (("answers", "answers = NULL, dsqi = NULL"), ("feel", "feel = NULL"), ("note", "note = ''"))
    },
    **{kind: [f"DELETE FROM {_CHOSEN[kind]}"] for kind in ("tag", "entry", "journey", "lists", "berlin", "alarm")},
    **{kind: [f"DELETE FROM {_CHOSEN[kind]}"] for kind in ("alert", "alert rules")},
    "ring": [
        *(f"DELETE FROM alarm_{table} WHERE occurrence = ANY(%(keys)s)" for table in ("acks", "rings", "ratings")),
        f"DELETE FROM {_CHOSEN['ring']}",
    ],
}
_LATER_DOWNLOAD = """
SELECT later.id FROM uploads AS own JOIN uploads AS later USING (sleeper)
WHERE own.id = %s AND later.created_at > own.created_at AND later.whole_account AND EXISTS (
    SELECT FROM upload_contributions AS first JOIN upload_contributions AS second USING (night)
    WHERE first.upload = own.id AND second.upload = later.id
) ORDER BY later.created_at LIMIT 1
"""


class Addition(Struct, frozen=True, array_like=True):
    """One thing that an upload added, with a digest of its value. `was` is a setting's earlier value."""

    kind: str
    key: str
    digest: str
    was: Any = None


def restorable(connection: Connection, sleeper: str) -> dict[tuple[str, str], Any]:
    """The value, by kind and key, of all that the sleeper has of the kinds that a download adds beside its nights."""
    return {(kind, key): value for kind, key, value in connection.execute(_RESTORABLE, {"sleeper": sleeper})}


def save_additions(connection: Connection, upload: str, additions: list[Addition]) -> None:
    """Adds to what undoing an upload takes back."""
    query = "UPDATE uploads SET additions = additions || %s::jsonb WHERE id = %s"
    connection.execute(query, [msgspec.json.encode(additions).decode(), upload])


def additions_of(connection: Connection, upload: str) -> list[Addition]:
    """What undoing an upload takes back beside its nights."""
    row = connection.execute("SELECT additions FROM uploads WHERE id = %s", [upload]).fetchone()
    return msgspec.convert(row[0], list[Addition]) if row else []


def clear_additions(connection: Connection, upload: str) -> None:
    """Forgets what an upload added."""
    connection.execute("UPDATE uploads SET additions = '[]' WHERE id = %s", [upload])


def delete_additions(connection: Connection, sleeper: str, keys: Mapping[str, list[str]]) -> None:
    """Deletes the things with these keys, by kind. Settings are passed over."""
    for kind in keys:
        for statement in _DELETE.get(kind, ()):
            connection.execute(statement, {"sleeper": sleeper, "keys": keys[kind]})


def mark_whole_account(connection: Connection, upload: str) -> None:
    """Marks an upload as holding the download of a whole account."""
    connection.execute("UPDATE uploads SET whole_account = true WHERE id = %s", [upload])


def later_download(connection: Connection, upload: str) -> str | None:
    """The next upload of a whole account that holds some of this upload's nights too, if there is one."""
    row = connection.execute(_LATER_DOWNLOAD, [upload]).fetchone()
    return row[0] if row else None
