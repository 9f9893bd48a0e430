"""The job in `somno up` that raises, ends and clears alerts by what the alerts agent says of each bed."""

from collections import Counter
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from typing import NamedTuple, get_args

from somno.core.queries.bed_status import CURRENT_FOR
from somno.features.alerts import queries
from somno.features.alerts.queries import WatchedBed
from somno.features.alerts.rules import is_in_hours, is_on
from somno.features.alerts.states import CALLING, LASTING, Alert, Event, Kind, Outcome, Step, is_past, step, still_met
from somno_schemas.alerts import Reading
from somno_schemas.clock import now_ms, steady_ms
from somno_schemas.database import Connection
from somno_schemas.metrics import ALERT_WAIT, ALERTS_OPEN, ALERTS_RAISED
from somno_schemas.wire import to_datetime

# An older status is a backlog, and changes nothing.
FRESH = timedelta(seconds=30)
# The pipeline has stopped when a bed has had no fresh status for this long. Workers need longer to start.
STOPPED_AFTER_MS, STARTING_MS = 30_000, 120_000
# Beds' statuses are spread over a few seconds. Those that are this close to stopped count as stopped with the first.
TOGETHER_MS = 20_000

Key = tuple[str, Kind, str]
Change = tuple[Alert, Step | None]


class Met(NamedTuple):
    """Since when a condition has been met, its worst reading, and its latest bad one."""

    since: datetime
    value: float | None = None
    latest: Reading | None = None


class AlertWatch:
    """Compares the conditions that are met with the open alerts.

    It compares states and keeps the alerts in the database, so a restart neither loses nor doubles one. A run is the
    same few queries for any number of beds. `clock` is the wall clock and `steady` a monotonic one.
    """

    def __init__(self, clock: Callable[[], int] = now_ms, steady: Callable[[], int] = steady_ms) -> None:
        self._clock, self._steady = clock, steady
        self._started_ms = steady()
        self._word_due_ms: dict[str, int] = {}

    def watch_beds(self, connection: Connection) -> None:
        """Runs once, while no other instance does."""
        with queries.alerts_lock(connection):
            now = to_datetime(self._clock())
            watched = queries.watched_beds(connection)
            beds, alerts = queries.beds_to_judge(connection, now, FRESH), queries.open_alerts(connection)
            met = _after_closings(connection, dict(_conditions(beds)), alerts, now)
            met |= self._stopped(watched, beds, alerts, now)
            withdrawn = _to_withdraw(connection, beds, alerts, met, now)
            changes: list[Change] = []
            for alert in alerts:
                if outcome := withdrawn.get(alert.id):
                    change = step(alert, Event("withdraw", now, outcome=outcome))
                else:
                    change = _follow(alert, met.pop(_key(alert), None), beds[alert.bed], now)
                if change[0] != alert:
                    changes.append(change)
            queries.save_alerts(connection, changes)
            raised = [_new_alert(key, beds[key[0]].sleeper, condition, now) for key, condition in met.items()]
            queries.add_alerts(connection, raised)
        _update_metrics(alerts, raised, now)

    def _stopped(
        self, watched: list[str], beds: dict[str, WatchedBed], alerts: list[Alert], now: datetime
    ) -> dict[Key, Met]:
        """The beds of which there has been no word for too long, counted only while this job has been running."""
        steady = self._steady()
        due = steady + STOPPED_AFTER_MS
        first_due = max(due + STOPPED_AFTER_MS, self._started_ms + STARTING_MS)
        silent = {name: self._word_due_ms.get(name, first_due) for name, bed in beds.items() if bed.conditions is None}
        self._word_due_ms = dict.fromkeys(watched, due) | silent
        told = {each.bed: each.since for each in alerts if each.kind == "pipeline_stopped" and each.state in LASTING}
        overdue = any(due_ms <= steady for name, due_ms in silent.items() if name not in told)
        since = now - FRESH - timedelta(milliseconds=STOPPED_AFTER_MS)
        return {
            (name, "pipeline_stopped", ""): Met(told.get(name, since))
            for name, due_ms in silent.items()
            if name in told or (overdue and due_ms <= steady + TOGETHER_MS)
        }


def _key(alert: Alert) -> Key:
    return alert.bed, alert.kind, alert.sensor


def _conditions(beds: dict[str, WatchedBed]) -> Iterator[tuple[Key, Met]]:
    for name, bed in beds.items():
        for each in bed.conditions or ():
            sensor = each.sensor if each.kind == "sensor_silent" else ""
            if is_on(bed.rules, each.kind):
                yield (name, each.kind, sensor), Met(to_datetime(each.since_ms), each.value, each.latest)


def _after_closings(connection: Connection, met: dict[Key, Met], alerts: list[Alert], now: datetime) -> dict[Key, Met]:
    """Of a condition whose alert somebody has closed, only later readings count. The agent knows no closing."""
    began = min((each.since for each in met.values() if each.latest), default=None)
    closings = queries.closings(connection, began, now) if began else {}
    open_since = {_key(alert): alert.since for alert in alerts}
    counted = {}
    for key, each in met.items():
        closed_at = closings.get(key[:2])
        if not (closed_at and each.latest and each.since < closed_at):
            counted[key] = each
        # Every reading that was known at the closing was older than this.
        elif (read_at := to_datetime(each.latest.t_ms)) >= closed_at - CURRENT_FOR or key in open_since:
            counted[key] = Met(open_since.get(key, read_at), each.latest.value)
    return counted


def _to_withdraw(
    connection: Connection, beds: dict[str, WatchedBed], alerts: list[Alert], met: dict[Key, Met], now: datetime
) -> dict[int, Outcome]:
    """The alerts that are cleared although nobody may have seen them, by id, with the reason."""
    unwatched = [alert.bed for alert in alerts if alert.bed not in beds]
    sleepers = queries.sleepers_in(connection, unwatched) if unwatched else {}
    outcomes: dict[int, Outcome] = {}
    for alert in alerts:
        bed = beds.get(alert.bed)
        if (bed.sleeper if bed else sleepers.get(alert.bed)) != alert.sleeper:
            outcomes[alert.id] = "bed_changed"
        elif bed is None or not is_on(bed.rules, alert.kind):
            outcomes[alert.id] = "rule_off"
        elif _key(alert) in met and is_past(alert, now):
            outcomes[alert.id] = "replaced"
    return outcomes


def _follow(alert: Alert, met: Met | None, bed: WatchedBed, now: datetime) -> Change:
    if met:
        return still_met(alert, met.since, met.value, now)
    if bed.conditions is None:  # silence is not recovery
        return alert, None
    is_watched = is_in_hours(bed.rules, alert.kind, bed.zone, now)
    return step(alert, Event("over", now, outcome="over" if is_watched else "hours_ended"))


def _new_alert(key: Key, sleeper: str, met: Met, now: datetime) -> Alert:
    bed, kind, sensor = key
    return Alert(
        bed=bed, sleeper=sleeper, kind=kind, sensor=sensor, since=met.since, value=met.value,
        raised_at=now, calling_since=now, called_at=now,
    )  # fmt: skip


def _update_metrics(alerts: list[Alert], raised: list[Alert], now: datetime) -> None:
    lasting = Counter(alert.kind for alert in alerts if alert.state in LASTING)
    new = Counter(alert.kind for alert in raised)
    for kind in get_args(Kind):
        ALERTS_OPEN.labels(kind).set(lasting[kind])
        ALERTS_RAISED.labels(kind).inc(new[kind])
    oldest = min((alert.calling_since for alert in alerts if alert.state in CALLING), default=now)
    ALERT_WAIT.set((now - oldest).total_seconds())
