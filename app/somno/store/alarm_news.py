"""What units, agents and sensors have said that bears on an alarm. Only a bed's live track is ever read."""

from collections.abc import Sequence
from datetime import timedelta

from somno.alarm.life import Event, Kind
from somno_schemas.channels import ROOM
from somno_schemas.clock import MINUTE_MS
from somno_schemas.database import Connection
from somno_schemas.samples import EPOCH_MS, MAX_NIGHT_MS
from somno_schemas.wire import to_datetime, to_ms

# A gateway sends at least once a minute, and an epoch waits two more for it.
SILENT_AFTER_MS = 3 * MINUTE_MS
# A nap counts from the first of this many sleeping epochs in a row, so that one drowsy moment does not start it.
ONSET_EPOCHS = 6

_KINDS: dict[str, Kind] = {"rang": "rang", "snoozed": "snooze", "dismissed": "dismiss"}
_ANSWERS = """
WITH new AS (
    UPDATE alarm_acks SET heeded = true WHERE NOT heeded AND event IN ('rang', 'snoozed', 'dismissed') RETURNING *
)
SELECT it.id, new.event, new.time, new.reason, new.round, new.deadline_ms
FROM new JOIN alarm_occurrences AS it ON it.id = new.occurrence AND new.track = 'bed/' || it.bed
ORDER BY new.round, new.event <> 'rang', new.time
"""
_PROPOSALS = """
SELECT it.id, command.time, command.reason FROM alarm_occurrences AS it, LATERAL (
    SELECT time, reason FROM alarm_commands
    WHERE track = 'bed/' || it.bed AND occurrence = it.id AND round = it.round AND expires_at > %(now)s
        AND time <= %(now)s AND extract(epoch FROM time) * 1000 >= it.opens_ms
    ORDER BY time LIMIT 1
) AS command WHERE it.state = 'open'
"""
_ONSETS = """
SELECT it.id, onset.time FROM alarm_occurrences AS it, LATERAL (
    SELECT time FROM (
        SELECT time, lead(time, %(more)s) OVER (ORDER BY time) AS last FROM scorings JOIN stages USING (night, revision)
        WHERE feed = 'bed/' || it.bed AND started_at > %(since)s AND time > %(since)s
            AND extract(epoch FROM time) * 1000 >= it.set_ms AND stage <> 'wake'
    ) AS asleep WHERE last - time = %(span)s ORDER BY time LIMIT 1
) AS onset WHERE it.state = 'armed' AND it.nap_ms IS NOT NULL AND it.onset_ms IS NULL
"""


def take_answers(connection: Connection) -> list[tuple[str, Event]]:
    """The units' new acknowledgements, in the order in which they happened. Each is given once."""
    return [
        (occurrence, Event(_KINDS[event], to_ms(time), reason, round_, deadline_ms))
        for occurrence, event, time, reason, round_, deadline_ms in connection.execute(_ANSWERS)
    ]


def proposals(connection: Connection, now_ms: int) -> list[tuple[str, Event]]:
    """The wake agent's unexpired commands inside open windows."""
    rows = connection.execute(_PROPOSALS, {"now": to_datetime(now_ms)})
    return [(occurrence, Event("proposed", to_ms(time), reason)) for occurrence, time, reason in rows]


def nap_onsets(connection: Connection, now_ms: int) -> list[tuple[str, Event]]:
    more = ONSET_EPOCHS - 1
    values = {
        "more": more,
        "span": timedelta(milliseconds=more * EPOCH_MS),
        "since": to_datetime(now_ms - MAX_NIGHT_MS),
    }
    rows = connection.execute(_ONSETS, values)
    return [(occurrence, Event("onset", now_ms, to_ms=to_ms(time))) for occurrence, time in rows]


def sensing_beds(connection: Connection, beds: Sequence[str], now_ms: int) -> set[str]:
    """Those with fresh samples of the sleeper; the room's climate says nothing about sleep."""
    query = """
        SELECT bed FROM unnest(%s::text[]) AS bed
        WHERE EXISTS (SELECT FROM sensors WHERE track = 'bed/' || bed AND measured_at > %s AND channel <> ALL(%s))
    """
    values = [list(beds), to_datetime(now_ms - SILENT_AFTER_MS), [channel.value for channel in ROOM]]
    return {bed for (bed,) in connection.execute(query, values)}
