"""The SQL of automation: snapshots of the beds, what has been reported of them, and the webhooks with their queues."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import msgspec

from somno.core.queries.accounts import DEFAULT_GOAL_MIN
from somno.core.queries.nights import COMPLETE
from somno.features.alarm.queries.scheduling import SILENT_AFTER_MS
from somno.features.alarm.states import IN_PLAN
from somno.features.automation.events import FRESH_MS, NUDGE_WAITS_MS, Event, NextAlarm, Reported, Snapshot
from somno_schemas.alarm import REMINDER_MS
from somno_schemas.channels import ROOM, Channel
from somno_schemas.database import Connection
from somno_schemas.nudge import VALID_MS
from somno_schemas.wire import to_datetime

# The most events in one bed's queue.
MAX_QUEUED = 100
_DISPATCH_LOCK = 0x50_4D_4E_05

_T_MS = "(extract(epoch FROM time) * 1000)::bigint AS t_ms"


def _json_list(rows: str, order: str) -> str:
    return f"(SELECT coalesce(json_agg(each ORDER BY {order}), '[]') FROM ({rows}) AS each)"


def _json_object(row: str) -> str:
    return f"(SELECT to_json(one) FROM ({row} LIMIT 1) AS one)"


def _unreported(table: str, columns: str, last_reported: str) -> str:
    rows = f"""
        SELECT {_T_MS}, {columns} FROM {table} WHERE night = live.night AND revision = 0 AND time > %(fresh)s
            AND time > to_timestamp(coalesce((told #>> '{{{last_reported},t_ms}}')::bigint + 1, 0) / 1000.0)
    """
    return _json_list(rows, "t_ms")


_SENDING = "SELECT FROM sensors WHERE track = 'bed/' || beds.bed AND measured_at > %(silent)s"
# Only acknowledgements that the alarm scheduler has applied, so that they agree with the occurrence's state.
_ACKS = f"""
SELECT event, round, {_T_MS} FROM alarm_acks WHERE track = 'bed/' || it.bed AND occurrence = it.id AND heeded
"""
_ACTIVE_OCCURRENCES = f"""
SELECT id, state, round, deadline_ms, label, {_json_list(_ACKS, "t_ms")} AS acks,
    (SELECT coalesce(json_object_agg(round, deadline_ms), '{{}}') FROM alarm_rings WHERE occurrence = it.id)
        AS deadlines_ms
FROM alarm_occurrences AS it WHERE bed = beds.bed AND until_ms > %(fresh_ms)s
    AND (opens_ms <= %(now_ms)s OR round > 0 OR ring_ms IS NOT NULL)
"""
_NEXT_ALARM = """
SELECT deadline_ms, label FROM alarm_occurrences WHERE bed = beds.bed AND until_ms > %(now_ms)s
    AND alarm IS NOT NULL AND state = ANY(%(in_plan)s) ORDER BY deadline_ms, id
"""
_REMINDER = """
SELECT deadline_ms, label FROM alarm_occurrences WHERE bed = beds.bed AND until_ms > %(now_ms)s
    AND reminder AND state = 'armed' AND nap_ms IS NULL AND deadline_ms - %(reminder_ms)s - 60000 * coalesce(
        (SELECT goal_min FROM accounts WHERE name = beds.sleeper), %(goal_min)s
    ) BETWEEN %(fresh_ms)s AND %(now_ms)s ORDER BY deadline_ms, id
"""
_LAST_NIGHT = f"""
SELECT nights.night, summary -> 'score' AS score, coalesce(summary -> 'notices', '[]') AS notices
FROM (SELECT night FROM scorings WHERE feed = 'bed/' || beds.bed ORDER BY started_at DESC LIMIT 20) AS recent, LATERAL (
    SELECT night, summary, started_at FROM nights
    WHERE (night = recent.night OR corrected AND sleeper = beds.sleeper AND split_from = recent.night)
        AND NOT nap AND NOT (corrected AND part_of IS NOT NULL) AND {COMPLETE} OFFSET 0
) AS nights ORDER BY started_at DESC
"""
_LASTING_ALERTS = "SELECT id, kind, state FROM alerts WHERE bed = beds.bed AND state <> 'cleared' AND state <> 'ended'"
# One statement, so that all of it is true of the same moment. OFFSET 0 keeps an EXISTS from hashing a whole table.
_SNAPSHOTS = f"""
SELECT coalesce(told, '{{}}')::text, json_build_object(
    'bed', beds.bed,
    'sensing', EXISTS ({_SENDING} AND channel <> ALL(%(room)s) OFFSET 0),
    'has_mat', EXISTS ({_SENDING} AND channel = %(mat)s OFFSET 0),
    'on_mat', coalesce((SELECT message -> 'in_bed' = 'true' FROM bed_status WHERE track = 'bed/' || beds.bed), false),
    'night', live.night,
    'is_open', live.night IS NOT NULL AND NOT EXISTS (SELECT FROM nights WHERE night = live.night OFFSET 0),
    'stages', {_unreported("stages", "presence, in_bed, stage", "staged")},
    'snoring', {_unreported("snoring", "snore_s > 0 AS snoring", "heard")},
    'occurrences', {_json_list(_ACTIVE_OCCURRENCES, "deadline_ms, id")},
    'next_alarm', {_json_object(_NEXT_ALARM)},
    'reminder', {_json_object(_REMINDER)},
    'last_night', {_json_object(_LAST_NIGHT)},
    'nudge_ms', (
        SELECT max(t_ms) FROM nudges WHERE bed = beds.bed AND t_ms BETWEEN %(now_ms)s - {VALID_MS} AND %(now_ms)s
    ),
    'has_alert_rules', alert_rules IS NOT NULL,
    'alerts', {_json_list(_LASTING_ALERTS, "id")},
    'corrections_sum', (SELECT coalesce(sum(id), 0) FROM corrections WHERE sleeper = beds.sleeper)
)::text
FROM beds LEFT JOIN automation_told USING (bed) LEFT JOIN LATERAL (
    SELECT night FROM scorings WHERE feed = 'bed/' || beds.bed ORDER BY started_at DESC LIMIT 1
) AS live ON true
WHERE %(every_bed)s OR beds.bed IN (SELECT bed FROM webhooks)
"""
_SAVE_REPORTED = """
INSERT INTO automation_told SELECT bed, value FROM jsonb_each(%s::jsonb) JOIN beds ON bed = key
ON CONFLICT (bed) DO UPDATE SET told = excluded.told
"""
_ENQUEUE = """
INSERT INTO webhook_events (bed, t_ms, body)
SELECT bed, %s, pair -> 1 FROM jsonb_array_elements(%s::jsonb) WITH ORDINALITY AS new (pair, place)
JOIN webhooks ON bed = pair ->> 0 ORDER BY place
"""
# The newest alarm_rescheduled stays true however old it is, and a receiver's next-alarm sensor depends on it.
_DROP_STALE = """
DELETE FROM webhook_events WHERE number IN (
    SELECT number FROM (
        SELECT number, t_ms, row_number() OVER (PARTITION BY bed ORDER BY number DESC) AS place,
            max(number) FILTER (WHERE body ->> 'event' = 'alarm_rescheduled') OVER (PARTITION BY bed) AS kept
        FROM webhook_events
    ) AS queue WHERE (t_ms <= %s OR place > %s) AND number IS DISTINCT FROM kept
) OR body ->> 'event' = 'antisnoring' AND t_ms <= %s
"""


class QueuedEvent(NamedTuple):
    """An event that waits for a webhook. `last_status` is the HTTP status with which that last accepted one."""

    number: int
    bed: str
    t_ms: int
    body: str
    url: str
    last_status: int | None
    is_next_alarm: bool
    is_nudge: bool = False


def home_id(connection: Connection) -> str:
    """The random id that tells this Somno from any other on an MQTT broker."""
    [(home,)] = connection.execute("SELECT home FROM automation_home")
    return str(home)


@contextmanager
def dispatch_lock(connection: Connection) -> Iterator[None]:
    """A transaction in which nobody else changes what has been reported."""
    with connection.transaction():
        # The planner would take the many small index scans for a query worth compiling, each time.
        connection.execute("SELECT pg_advisory_xact_lock(%s), set_config('jit', 'off', true)", [_DISPATCH_LOCK])
        yield


def snapshots(connection: Connection, now_ms: int, every_bed: bool) -> list[tuple[Reported, Snapshot]]:
    """What has been reported and what is true now, of every bed or only of those with a webhook."""
    values = {
        "every_bed": every_bed,
        "now_ms": now_ms,
        "fresh_ms": now_ms - FRESH_MS,
        "fresh": to_datetime(now_ms - FRESH_MS),
        "silent": to_datetime(now_ms - SILENT_AFTER_MS),
        "room": [channel.value for channel in ROOM],
        "mat": Channel.MAT.value,
        "in_plan": list(IN_PLAN),
        "reminder_ms": REMINDER_MS,
        "goal_min": DEFAULT_GOAL_MIN,
    }
    # Unprepared, so that TimescaleDB leaves out the old chunks when it plans.
    rows = connection.execute(_SNAPSHOTS, values, prepare=False)
    return [(msgspec.json.decode(old, type=Reported), msgspec.json.decode(new, type=Snapshot)) for old, new in rows]


def save_reported(
    connection: Connection, reported: Mapping[str, Reported], events: Sequence[tuple[str, Event]], t_ms: int
) -> None:
    """Stores what has been reported of each bed, and queues the events of the beds that have a webhook."""
    if reported:
        connection.execute(_SAVE_REPORTED, [msgspec.json.encode(reported).decode()])
    if events:
        connection.execute(_ENQUEUE, [t_ms, msgspec.json.encode(events).decode()])


def drop_stale(connection: Connection, now_ms: int) -> None:
    """Deletes the queued events that are too old or too many, but never a bed's newest `alarm_rescheduled`."""
    connection.execute(_DROP_STALE, [now_ms - FRESH_MS, MAX_QUEUED, now_ms - NUDGE_WAITS_MS])


def queued_beds(connection: Connection) -> list[str]:
    """The beds that have events waiting for their webhook."""
    return [bed for (bed,) in connection.execute("SELECT DISTINCT bed FROM webhook_events")]


def first_queued(connection: Connection, bed: str) -> QueuedEvent | None:
    """A bed's oldest queued event."""
    query = """
        SELECT number, bed, t_ms, body::text, url, last_status, body ->> 'event' = 'alarm_rescheduled',
            body ->> 'event' = 'antisnoring'
        FROM webhook_events JOIN webhooks USING (bed) WHERE bed = %s ORDER BY number LIMIT 1
    """
    row = connection.execute(query, [bed]).fetchone()
    return QueuedEvent._make(row) if row else None


def dequeue(connection: Connection, queued: QueuedEvent) -> bool:
    """Removes an event from its queue, and returns whether it was still there."""
    return connection.execute("DELETE FROM webhook_events WHERE number = %s", [queued.number]).rowcount == 1


def requeue(connection: Connection, queued: QueuedEvent) -> None:
    """Puts an event back in its old place, unless the bed's webhook has changed meanwhile."""
    query = "INSERT INTO webhook_events SELECT %s, %s, %s, %s::jsonb FROM webhooks WHERE url = %s AND bed = %s"
    connection.execute(query, [queued.number, queued.bed, queued.t_ms, queued.body, queued.url, queued.bed])


def save_status(connection: Connection, queued: QueuedEvent, status: int) -> None:
    """Records the HTTP status with which a webhook accepted an event."""
    query = "UPDATE webhooks SET last_status = %s WHERE bed = %s AND url = %s"
    connection.execute(query, [status, queued.bed, queued.url])


def resend_next_alarm(connection: Connection, bed: str) -> None:
    """Has the next alarm reported again, even if there is none, by recording one that equals no real alarm."""
    never = msgspec.json.encode({"next_alarm": NextAlarm(0, "")}).decode()
    with dispatch_lock(connection):
        connection.execute("UPDATE automation_told SET told = told || %s::jsonb WHERE bed = %s", [never, bed])


def set_webhook(connection: Connection, bed: str, url: str | None) -> None:
    """Sets a bed's webhook, or removes it. A new address starts with an empty queue, and is sent the next alarm."""
    with dispatch_lock(connection):
        connection.execute("DELETE FROM webhooks WHERE bed = %s AND url IS DISTINCT FROM %s", [bed, url])
        add = "INSERT INTO webhooks VALUES (%s, %s) ON CONFLICT DO NOTHING"
        if url and connection.execute(add, [bed, url]).rowcount:
            connection.execute("UPDATE automation_told SET told = told - 'next_alarm' WHERE bed = %s", [bed])


def webhooks(connection: Connection) -> dict[str, str]:
    """Each bed's webhook address, which is a secret."""
    return dict(connection.execute("SELECT bed, url FROM webhooks").fetchall())
