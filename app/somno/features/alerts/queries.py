"""The SQL of alerts, their steps and their rules.

Every change to an alert goes through `add_alerts` or `save_alerts` inside `alerts_lock`. So steps become visible in the
order of their ids, and a sender needs to remember only the last id that it has dealt with.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

import msgspec
from msgspec import structs
from psycopg.rows import class_row

from somno.core.queries.beds import Bed
from somno.core.queries.nights import NightRow
from somno.features.alerts.states import Alert, Kind, Step
from somno_schemas.alerts import AlertRules, Condition
from somno_schemas.database import Connection

_LOCK = "hashtext('alerts')"
_FIELDS = Alert.__struct_fields__
_COLUMNS, _VALUES = ", ".join(_FIELDS[1:]), ", ".join(f"%({field})s" for field in _FIELDS[1:])
_ALERTS = f"SELECT id, {_COLUMNS} FROM alerts"
_ADD = f"""
WITH added AS (INSERT INTO alerts ({_COLUMNS}) VALUES ({_VALUES}) RETURNING id, raised_at)
INSERT INTO alert_steps (alert, kind, time) SELECT id, 'raised', raised_at FROM added
"""
_SAVE = f"UPDATE alerts SET ({_COLUMNS}) = ({_VALUES}) WHERE id = %(id)s"
# An erasure may have deleted the alert meanwhile.
_ADD_STEP = "INSERT INTO alert_steps (kind, time, level, by, alert) SELECT %s, %s, %s, %s, id FROM alerts WHERE id = %s"
_OF_SLEEPERS = "(%(sleepers)s::text[] IS NULL OR sleeper = ANY(%(sleepers)s))"
_STEPS_AFTER = f"""
SELECT step.id, step.kind, time, step.level, by, {", ".join(f"alerts.{field}" for field in _FIELDS)}
FROM alert_steps AS step JOIN alerts ON alerts.id = alert WHERE step.id > %s ORDER BY step.id
"""
# A status counts only if it is fresh, and was judged by the bed's present rules for its present sleeper.
_TO_JUDGE = """
SELECT bed, sleeper, zone, alert_rules::text, conditions::text FROM (
    SELECT bed, sleeper, zone, alert_rules, CASE WHEN time BETWEEN %(from)s AND %(to)s
        AND message -> 'rules' = alert_rules AND coalesce(message ->> 'sleeper', sleeper) = sleeper
        THEN coalesce(message -> 'conditions', '[]') END AS conditions
    FROM beds LEFT JOIN bed_status ON track = 'bed/' || bed WHERE alert_rules IS NOT NULL
) AS watched WHERE conditions IS DISTINCT FROM '[]' OR bed IN (SELECT bed FROM alerts WHERE state <> 'cleared')
"""
_RULES = """
SELECT alert_rules, (SELECT rules FROM alert_rules_off WHERE bed = beds.bed AND sleeper = beds.sleeper)
FROM beds WHERE bed = %s
"""
_SAVE_OFF = "INSERT INTO alert_rules_off VALUES (%s, %s, %s)"
# What ends a night, such as a sensor that dies, may count as an alert only from a little later.
_AFTER_NIGHT = timedelta(minutes=5)

_decode_rules = lru_cache(maxsize=4096)(msgspec.json.Decoder(AlertRules).decode)
_decode_conditions = msgspec.json.Decoder(list[Condition]).decode


class WatchedBed(NamedTuple):
    """A bed that has rules on. `conditions` are those that are met now, or None if there is no word of that."""

    sleeper: str
    zone: str
    rules: AlertRules
    conditions: list[Condition] | None


class BedRules(NamedTuple):
    """A bed's rules, and those that its sleeper had and that are switched off."""

    on: AlertRules
    off: AlertRules


@contextmanager
def alerts_lock(connection: Connection) -> Iterator[None]:
    """A transaction in which nobody else changes an alert."""
    with connection.transaction():
        connection.execute(f"SELECT pg_advisory_xact_lock({_LOCK})")
        yield


def open_alerts(connection: Connection, sleepers: Sequence[str] | None = None) -> list[Alert]:
    """These sleepers' alerts that are not cleared, or everybody's, oldest first. Some may have `ended` unseen."""
    return _select(connection, f"state <> 'cleared' AND {_OF_SLEEPERS}", sleepers=_listed(sleepers))


def alerts_between(
    connection: Connection, sleepers: Sequence[str] | None, start: datetime, end: datetime
) -> list[Alert]:
    """These sleepers' alerts whose condition lasted at some time from `start` to `end`, oldest first."""
    during = "since < %(end)s AND (ended_at IS NULL OR ended_at > %(start)s)"
    return _select(connection, f"{_OF_SLEEPERS} AND {during}", sleepers=_listed(sleepers), start=start, end=end)


def night_alerts(connection: Connection, night: NightRow) -> list[Alert]:
    """The alerts of a night's sleeper during that night."""
    return alerts_between(connection, [night.sleeper], night.started_at, night.ended_at + _AFTER_NIGHT)


def alerts_of(connection: Connection, sleeper: str) -> list[Alert]:
    """All of a sleeper's alerts that are still kept, oldest first."""
    return _select(connection, "sleeper = %(sleeper)s", sleeper=sleeper)


def find_alert(connection: Connection, alert_id: int) -> Alert | None:
    """The alert with this id, open or not."""
    return next(iter(_select(connection, "id = %(id)s", id=alert_id)), None)


def find_alerts(connection: Connection, ids: Sequence[int]) -> list[Alert]:
    """The alerts with these ids, oldest first."""
    return _select(connection, "id = ANY(%(ids)s)", ids=list(ids))


def closings(connection: Connection, start: datetime, end: datetime) -> dict[tuple[str, Kind], datetime]:
    """When somebody last closed an alert from `start` to `end`, by its bed and kind."""
    query = """
        SELECT bed, kind, max(ended_at) FROM alerts WHERE outcome = 'closed' AND ended_at BETWEEN %s AND %s
        GROUP BY bed, kind
    """
    return {(bed, kind): time for bed, kind, time in connection.execute(query, [start, end])}


def steps_after(connection: Connection, step_id: int) -> list[tuple[int, Step, Alert]]:
    """Each later step in order: its id, the step, and its alert as that is now."""
    rows = connection.execute(_STEPS_AFTER, [step_id])
    return [(row[0], Step(*row[1:5]), Alert(**dict(zip(_FIELDS, row[5:], strict=True)))) for row in rows]


def add_alerts(connection: Connection, alerts: Sequence[Alert]) -> None:
    """Stores new alerts, each with its step `raised`."""
    if alerts:
        connection.cursor().executemany(_ADD, map(structs.asdict, alerts))


def save_alerts(connection: Connection, changes: Sequence[tuple[Alert, Step | None]]) -> None:
    """Stores changed alerts, each with the step that it took."""
    if changes:
        connection.cursor().executemany(_SAVE, [structs.asdict(alert) for alert, _ in changes])
        connection.cursor().executemany(_ADD_STEP, [(*step, alert.id) for alert, step in changes if step])


def add_past_alerts(connection: Connection, alerts: Sequence[Alert]) -> None:
    """Stores cleared alerts without any step, so that nobody is told of them."""
    connection.cursor().executemany(f"INSERT INTO alerts ({_COLUMNS}) VALUES ({_VALUES})", map(structs.asdict, alerts))


def watched_beds(connection: Connection) -> list[str]:
    """The name of every bed that has rules on."""
    [(names,)] = connection.execute("SELECT array_agg(bed) FROM beds WHERE alert_rules IS NOT NULL", binary=True)
    return names or []


def beds_to_judge(connection: Connection, now: datetime, fresh: timedelta) -> dict[str, WatchedBed]:
    """The watched beds that meet a condition, have an open alert or lack a status, by name. The others are well."""
    rows = connection.execute(_TO_JUDGE, {"from": now - fresh, "to": now + fresh})
    return {
        bed: WatchedBed(
            sleeper, zone, _decode_rules(rules), None if conditions is None else _decode_conditions(conditions)
        )
        for bed, sleeper, zone, rules, conditions in rows
    }


def sleepers_in(connection: Connection, beds: list[str]) -> dict[str, str]:
    """The sleeper of each of these beds."""
    return dict(connection.execute("SELECT bed, sleeper FROM beds WHERE bed = ANY(%s)", [beds]).fetchall())


def rules_of(connection: Connection, bed: Bed, lock: bool = False) -> BedRules:
    """A bed's rules. With `lock`, nobody else changes them until the transaction ends."""
    if lock:
        connection.execute("SELECT FROM beds WHERE bed = %s FOR NO KEY UPDATE", [bed.name])
    row = connection.execute(_RULES, [bed.name]).fetchone() or (None, None)
    return BedRules._make(msgspec.convert(rules or {}, AlertRules) for rules in row)


def save_rules_off(connection: Connection, bed: Bed, rules: AlertRules) -> None:
    """Replaces the bed's rules that are switched off."""
    connection.execute("DELETE FROM alert_rules_off WHERE bed = %s", [bed.name])
    if rules.any_on:
        connection.execute(_SAVE_OFF, [bed.name, bed.sleeper, msgspec.json.encode(rules).decode()])


def _select(connection: Connection, where: str, **values: object) -> list[Alert]:
    cursor = connection.cursor(row_factory=class_row(Alert))
    return cursor.execute(f"{_ALERTS} WHERE {where} ORDER BY since, id", values).fetchall()


def _listed(sleepers: Sequence[str] | None) -> list[str] | None:
    return None if sleepers is None else list(sleepers)
