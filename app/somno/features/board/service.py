"""What is true of each bed now. The board and Tonight both show this."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Literal, Protocol, TypeVar, get_args

from msgspec import Struct

from somno.core.queries.accounts import Account, find_account
from somno.core.queries.bed_status import CURRENT_FOR, bed_statuses
from somno.core.queries.beds import Bed
from somno.core.queries.devices import Reading
from somno.features.alerts.queries import open_alerts
from somno.features.alerts.states import CALLING, LASTING, Alert, Kind
from somno.features.board import queries
from somno.features.board.queries import BedOf, NewestEpoch
from somno.features.devices.sensors import FORGOTTEN_AFTER
from somno_schemas import alerts as statuses
from somno_schemas.alerts import DEFAULT_RULES, AlertRules, BedStatus
from somno_schemas.channels import ROOM, Channel
from somno_schemas.database import Connection
from somno_schemas.samples import EPOCH_MS
from somno_schemas.wire import to_datetime

# The worst first. `delayed` is a bed of which no result comes, although its sensors may be sending.
State = Literal["no_signal", "delayed", "out_of_bed", "no_sensor", "awake", "in_bed", "sensing", "asleep"]
_STATES, _KINDS = get_args(State), get_args(Kind)


class SensorAge(Struct):
    """How long ago a sensor last gave a usable value."""

    source: str
    age_s: int
    silent: bool


class LiveBed(Struct, kw_only=True):
    """A bed at this moment. A figure is null unless it is current.

    `in_bed` needs a pressure mat, and `since` is when that last changed. `beyond` names the levels that the figures
    are past now, whether or not a rule is on. `alerts` are the open ones, the most pressing first.
    """

    bed: str
    sleeper: str
    name: str
    state: State
    in_bed: bool | None
    since: datetime | None
    asleep: bool | None
    pulse: float | None
    breath_rate: float | None
    spo2: float | None
    beyond: list[Kind]
    sensors: list[SensorAge]
    has_rules: bool
    alerts: list[Alert]

    @property
    def has_silent_sensor(self) -> bool:
        """Whether any of its sensors has stopped."""
        return any(sensor.silent for sensor in self.sensors)

    @property
    def is_unused(self) -> bool:
        """Whether it has no sensor, rule or alert."""
        return not (self.sensors or self.has_rules or self.alerts)

    @property
    def is_troubled(self) -> bool:
        """Whether an alert is open, a figure is past its level, or the rules have no sensor to judge."""
        return bool(self.alerts or self.beyond or (self.has_rules and not self.sensors))

    @property
    def is_calling(self) -> bool:
        """Whether an alert waits to be acknowledged."""
        return any(alert.state != "acknowledged" for alert in self.alerts)


class Board(Struct):
    """The beds at `now`, worst first."""

    now: datetime
    beds: list[LiveBed]


def board(connection: Connection, people: Sequence[Account], now: datetime) -> Board:
    """All these people's beds, worst first."""
    names = {each.name: each.display_name for each in people}
    sleepers = list(names)
    beds = queries.beds_of_all(connection, sleepers)
    readings = queries.readings_by_bed(connection, [each.bed for each in beds])
    status = bed_statuses(connection, readings)
    epochs = queries.newest_epochs(connection, sleepers, now - CURRENT_FOR - timedelta(milliseconds=EPOCH_MS))
    alerts = by_sleeper(sorted(open_alerts(connection, sleepers), key=_urgency))
    live = [
        _combine(
            each, names[each.sleeper], readings[each.bed], status.get(each.bed), epochs.get(each.bed),
            [alert for alert in alerts[each.sleeper] if alert.bed == each.bed], now,
        )
        for each in beds
    ]  # fmt: skip
    return Board(now, sorted(live, key=_worst_first))


def live_bed(connection: Connection, bed: Bed, now: datetime) -> LiveBed:
    """One bed that has been set up, as the board shows it."""
    sleeper = find_account(connection, bed.sleeper) or Account(bed.sleeper)
    return next(each for each in board(connection, [sleeper], now).beds if each.bed == bed.name)


def _combine(
    bed: BedOf, name: str, readings: list[Reading], status: BedStatus | None, epoch: NewestEpoch | None,
    alerts: list[Alert], now: datetime,
) -> LiveBed:  # fmt: skip
    is_stopped = any(alert.kind == "pipeline_stopped" and alert.state in LASTING for alert in alerts)
    if status and (
        is_stopped or status.sleeper not in (None, bed.sleeper) or now - to_datetime(status.t_ms) > CURRENT_FOR
    ):
        status = None
    sensors = _sensor_ages(readings, status, now)
    sending = {sensor.source for sensor in sensors if not sensor.silent}
    # A mat's last word stands only while the mat itself is heard.
    has_mat = any(
        each.channel == Channel.MAT and each.source in sending and now - _last_time(each) <= CURRENT_FOR
        for each in readings
    )
    in_bed, since_ms = (status.in_bed, status.in_bed_since_ms) if status and has_mat else (None, None)
    pulse, spo2 = (_current(status.pulse, now), _current(status.spo2, now)) if status else (None, None)
    if not (status and sending) or in_bed is False or (epoch and epoch.presence != "present"):
        epoch = None
    asleep = epoch.stage != "wake" if epoch and epoch.stage else None
    state: State
    if not sending and not is_stopped:
        state = "no_signal" if sensors else "no_sensor"
    elif not status:
        state = "delayed"
    elif asleep is not None:
        state = "asleep" if asleep else "awake"
    else:
        state = "sensing" if in_bed is None else "in_bed" if in_bed else "out_of_bed"
    return LiveBed(
        bed=bed.bed,
        sleeper=bed.sleeper,
        name=name,
        state=state,
        in_bed=in_bed,
        since=None if since_ms is None else to_datetime(since_ms),
        asleep=asleep,
        pulse=pulse,
        breath_rate=epoch.breath_rate if epoch else None,
        spo2=spo2,
        beyond=_beyond(pulse, spo2, (status and status.rules) or DEFAULT_RULES),
        sensors=sensors,
        has_rules=bed.has_rules,
        alerts=alerts,
    )


def _last_time(reading: Reading) -> datetime:
    """Neither a backlog nor a fast clock makes a sample younger than it is."""
    return min(reading.measured_at, reading.heard_at)


def _sensor_ages(readings: list[Reading], status: BedStatus | None, now: datetime) -> list[SensorAge]:
    """The sensors that measure the sleeper. One that sends only unusable values, as a loose probe does, ages too."""
    heard = {each.source: _last_time(each) for each in sorted(readings, key=_last_time) if each.channel not in ROOM}
    usable_ms = status.sensors if status else {}
    ages = {
        source: now - (to_datetime(usable_ms[source]) if source in usable_ms else time)
        for source, time in heard.items()
    }
    return [
        SensorAge(source, max(0, int(age.total_seconds())), age > CURRENT_FOR)
        for source, age in sorted(ages.items())
        if age < FORGOTTEN_AFTER
    ]


def _current(reading: statuses.Reading | None, now: datetime) -> float | None:
    return reading.value if reading and now - to_datetime(reading.t_ms) <= CURRENT_FOR else None


def _beyond(pulse: float | None, spo2: float | None, rules: AlertRules) -> list[Kind]:
    """By the bed's own levels, or the default ones where a rule is off."""
    comparisons: dict[Kind, tuple[float | None, float | None]] = {
        "low_spo2": (spo2, rules.spo2_below or DEFAULT_RULES.spo2_below),
        "low_pulse": (pulse, rules.pulse_below or DEFAULT_RULES.pulse_below),
        "high_pulse": (rules.pulse_above or DEFAULT_RULES.pulse_above, pulse),
    }
    return [kind for kind, (low, high) in comparisons.items() if low and high and low < high]


def _urgency(alert: Alert) -> tuple[int, int, datetime]:
    return (
        0 if alert.state in CALLING else 1 if alert.state == "acknowledged" else 2,
        _KINDS.index(alert.kind),
        alert.since,
    )


def _worst_first(bed: LiveBed) -> tuple[object, ...]:
    """Only a change of trouble moves a bed: those that are merely asleep or awake keep their places."""
    if bed.alerts:
        return 0, not bed.is_calling, _urgency(bed.alerts[0]), natural_order(bed.bed)
    trouble = min(_STATES.index(bed.state), _STATES.index("awake"))
    return (
        1,
        not bed.beyond,
        trouble > _STATES.index("delayed"),
        not bed.has_silent_sensor,
        trouble,
        natural_order(bed.bed),
    )


def natural_order(name: str) -> list[str | int]:
    """A sort key that puts bed 2 before bed 10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]+)", name.lower()))]


class _OfSleeper(Protocol):
    @property
    def sleeper(self) -> str: ...


_Row = TypeVar("_Row", bound=_OfSleeper)


def by_sleeper(rows: Iterable[_Row]) -> defaultdict[str, list[_Row]]:
    """Each sleeper's rows, in their order."""
    grouped = defaultdict(list)
    for row in rows:
        grouped[row.sleeper].append(row)
    return grouped
