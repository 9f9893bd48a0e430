"""All that the Tonight page shows of one bed, as the structs that the JSON API returns too."""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

from msgspec import Struct

from somno.core.queries.accounts import goal_min_of
from somno.core.queries.beds import Bed, night_in_progress
from somno.core.queries.devices import newest_readings
from somno.features.alarm import status
from somno.features.alarm.queries.occurrences import planned_occurrences
from somno.features.alarm.queries.rings import Ring, latest_rings
from somno.features.alarm.queries.scheduling import scheduler_is_running, sensing_beds
from somno.features.alarm.request import request_of
from somno.features.alarm.ringing import to_dismiss
from somno.features.alarm.schedule import HORIZON_MS, bedtime_ms, local
from somno.features.alarm.states import UNANSWERED, WAITING, Occurrence, State
from somno.features.alarm.status import AlarmStatus, Unit, format_moment
from somno.features.alerts.service import why_not_closable
from somno.features.board.service import LiveBed, live_bed
from somno.features.devices.sensors import Sensor, known_devices, sensor_health
from somno.features.tonight.queries import live_epochs
from somno.features.tonight.stage import Bout, LiveStage, bouts, has_pulse, live_stage
from somno_schemas.alarm import REMINDER_MS, Sound
from somno_schemas.clock import DAY_MIN, MINUTE_MS
from somno_schemas.database import Connection
from somno_schemas.samples import Policy
from somno_schemas.wire import to_datetime

RINGS_SHOWN = 5
# It is bedtime in these hours, and for those who sleep at others, when a night is open or an alarm is this near.
BEDTIME_HOURS = (20, 21, 22, 23, 0, 1, 2, 3)
ALARM_IS_NEAR = timedelta(hours=10)

WarningKind = Literal[
    "no_alarm", "unconfirmed", "cannot_ring", "still_rings", "out_of_touch", "unit_warning", "wrong_clock",
    "no_keeper", "no_sensor",
]  # fmt: skip


class NextRing(Struct):
    """An alarm's next ring. It may ring from `opens_at`, and does by `deadline`.

    The devices in `confirmed_by` hold it, and can ring. Devices are told of it a week ahead: until then it is not
    `sent`.
    """

    occurrence: str
    opens_at: datetime
    deadline: datetime
    in_min: float
    state: State
    confirmed_by: list[str]
    sent: bool


class SkippedRing(Struct):
    """A coming ring that was skipped. The action `unskip` takes its `occurrence`."""

    occurrence: str
    deadline: datetime


class AlarmDetails(Struct):
    """An alarm's settings, with its next ring and the skipped ones.

    `at` is the clock time in `zone`. Unless it is `pinned`, the zone follows the sleeper's. Weekdays count from 0 for
    Monday; without any it rings once.
    """

    number: int
    at: time
    zone: str
    weekdays: list[int]
    window_min: float
    policy: Policy
    label: str
    nap_min: float | None
    next: NextRing | None
    skipped: list[SkippedRing]
    snooze_min: float
    sound: Sound
    reminder: bool
    pinned: bool
    day: date | None


class Bedtime(Struct):
    """When to be asleep, to meet the goal by the next alarm. `is_due` while a reminder that was asked for shows."""

    at: datetime
    goal_min: int
    is_due: bool


class ActiveRing(Struct):
    """An alarm that can be dismissed now. One that is `unanswered` is due, but no device has said that it rings."""

    state: Literal["ringing", "unanswered", "snoozed", "open"]
    deadline: datetime
    label: str
    reason: str
    occurrence: str


class PastRing(Struct):
    """A recent ring and its outcome. It has rung only if a device said so."""

    at: datetime
    label: str
    reason: str
    outcome: Literal["rang", "waiting", "missed"]
    rang_on: list[str]
    failures: list[str]


class BedtimeWarning(Struct):
    """Something to know before going to sleep: its `kind` for a program, and `words` for a person."""

    kind: WarningKind
    words: str


class Tonight(Struct):
    """A bed's alarms, warnings, sensors and live stage.

    `alarms` are those that are on, and `units` says what each device will really do. `stage` is null unless it is
    fresh. `night_since` is null unless a night is being recorded. `live` is the bed as the board shows it, and
    `closable` has the ids of those of its alerts that may be closed.
    """

    bed: str
    now: datetime
    is_bedtime: bool
    warnings: list[BedtimeWarning]
    going: ActiveRing | None
    alarms: list[AlarmDetails]
    rings: list[PastRing]
    sensors: list[Sensor]
    night_since: datetime | None
    stage: LiveStage | None
    hypnogram: list[Bout]
    had_pulse: bool
    alarms_off: list[AlarmDetails]
    units: list[Unit]
    bedtime: Bedtime | None
    live: LiveBed
    closable: list[int]


def tonight(connection: Connection, bed: Bed, zone: str, now_ms: int) -> Tonight:
    """Gathers what is true of a bed now, with times in `zone`."""
    now, utc_now = local(now_ms, zone), to_datetime(now_ms)
    statuses = status.alarm_statuses(connection, bed.name, now_ms)
    statuses.sort(key=lambda each: each.next.deadline_ms if each.next else float("inf"))
    alarms = [_alarm(each, zone, now_ms) for each in statuses]
    night = night_in_progress(connection, bed.name)
    # Just after Start, the epochs in the store are still those of the night that it ends.
    epochs = [each for each in live_epochs(connection, bed) if each.time >= night.since] if night else []
    is_near = any(each.next and timedelta(minutes=each.next.in_min) <= ALARM_IS_NEAR for each in alarms)
    planned = planned_occurrences(connection, [bed.name], now_ms)
    units = status.units_of(connection, bed.name, zone, now_ms)
    is_testing = any(occ.alarm is None for occ in planned)
    live = live_bed(connection, bed, now)
    silent = {sensor.source for sensor in live.sensors if sensor.silent}
    return Tonight(
        bed=bed.name,
        now=now,
        is_bedtime=now.hour in BEDTIME_HOURS or night is not None or is_near,
        warnings=_warnings(connection, bed.name, alarms, units, is_testing, now_ms),
        going=_active_ring(planned, zone, now_ms),
        alarms=alarms,
        rings=[_ring(each, zone) for each in latest_rings(connection, bed.name, RINGS_SHOWN)],
        sensors=sensor_health(newest_readings(connection, bed.name), utc_now, silent),
        night_since=night.since.astimezone(ZoneInfo(zone)) if night else None,
        stage=live_stage(epochs, now, is_empty=live.in_bed is False),
        hypnogram=bouts(epochs, ZoneInfo(zone)),
        had_pulse=any(map(has_pulse, epochs)),
        alarms_off=[_alarm(each, zone, now_ms) for each in status.inactive_statuses(connection, bed.name, now_ms)],
        units=units,
        bedtime=None if night else _bedtime(planned, goal_min_of(connection, bed.sleeper), zone, now_ms),
        live=live,
        closable=[each.id for each in live.alerts if not why_not_closable(connection, each, now)],
    )


def _alarm(entry: AlarmStatus, zone: str, now_ms: int) -> AlarmDetails:
    alarm, occ, ring = entry.alarm, entry.next, None
    if occ:
        opens_at, deadline, in_ms = local(occ.opens_ms, zone), local(occ.deadline_ms, zone), occ.deadline_ms - now_ms
        ring = NextRing(
            occ.id, opens_at, deadline, max(0, in_ms) / MINUTE_MS, occ.state, entry.units, in_ms <= HORIZON_MS
        )
    return AlarmDetails(
        number=alarm.number,
        at=alarm.at,
        zone=alarm.zone,
        weekdays=alarm.weekdays,
        window_min=alarm.window_ms / MINUTE_MS,
        policy=alarm.policy,
        label=alarm.label,
        nap_min=alarm.nap_ms / MINUTE_MS if alarm.nap_ms else None,
        next=ring,
        skipped=[SkippedRing(each.id, local(each.deadline_ms, zone)) for each in entry.skipped],
        snooze_min=alarm.snooze_ms / MINUTE_MS,
        sound=alarm.sound,
        reminder=alarm.reminder,
        pinned=alarm.pinned,
        day=request_of(alarm, now_ms).day,
    )


def _bedtime(planned: list[Occurrence], goal_min: int, zone: str, now_ms: int) -> Bedtime | None:
    """The bedtime for the next morning's alarm, if that is within a day and the bedtime is not long past."""
    for occ in planned:
        if occ.state in WAITING and (at_ms := bedtime_ms(occ, goal_min)) is not None:
            if at_ms + REMINDER_MS < now_ms or occ.deadline_ms - now_ms > DAY_MIN * MINUTE_MS:
                return None
            return Bedtime(local(at_ms, zone), goal_min, occ.reminder and now_ms >= at_ms - REMINDER_MS)
    return None


def _active_ring(planned: list[Occurrence], zone: str, now_ms: int) -> ActiveRing | None:
    """The most pressing of those that Dismiss would end."""
    occ = min(to_dismiss(planned, now_ms), key=lambda occ: occ.state != "ringing", default=None)
    if occ is None:
        return None
    deadline = local(occ.deadline_ms, zone)
    if occ.state == "ringing":
        return ActiveRing("ringing", deadline, occ.label, occ.reason, occ.id)
    if occ.state in UNANSWERED or occ.deadline_ms <= now_ms:
        return ActiveRing("unanswered", deadline, occ.label, occ.reason, occ.id)
    return ActiveRing("snoozed" if occ.state == "snoozed" else "open", deadline, occ.label, "", occ.id)


def _ring(ring: Ring, zone: str) -> PastRing:
    at = local(ring.t_ms, zone)
    if ring.units:
        return PastRing(at, ring.label, ring.reason, "rang", ring.units, ring.failures)
    return PastRing(at, ring.label, ring.reason, "waiting" if ring.state == "asked" else "missed", [], ring.failures)


def _warnings(
    connection: Connection, bed: str, alarms: list[AlarmDetails], units: list[Unit], is_testing: bool, now_ms: int
) -> list[BedtimeWarning]:
    """A bed's warnings, the gravest first."""
    rings = [each.next for each in alarms if each.next]
    has_devices = bool(units or known_devices(connection, bed, to_datetime(now_ms)))
    warnings = [
        *_no_alarm(rings, units, is_testing, now_ms),
        *_unconfirmed([ring for ring in rings if ring.state in WAITING and ring.sent], units, has_devices),
        *(BedtimeWarning(kind, words) for kind, words in status.unit_warnings(units)),
        *_out_of_touch(rings, units),
    ]
    if rings and not scheduler_is_running(connection):
        words = "The server cannot pass on changes just now. Devices ring only at the times they have confirmed."
        warnings.append(BedtimeWarning("no_keeper", words))
    if not sensing_beds(connection, [bed], now_ms):
        needed = any(each.next and (each.window_min or each.nap_min) for each in alarms)
        loss = " and the alarm will wait until its latest time" if needed else ""
        warnings.append(BedtimeWarning("no_sensor", f"No sensor is sending, so your sleep is not recorded{loss}."))
    return warnings


def _no_alarm(rings: list[NextRing], units: list[Unit], is_testing: bool, now_ms: int) -> Iterator[BedtimeWarning]:
    """Warns that no alarm is set for the coming day. It promises silence only without a test or an outdated device."""
    first = min((ring.opens_at for ring in rings), default=None)
    is_sure = not is_testing and not any(first is None or each < first for unit in units for each in unit.outdated)
    if first is None:
        yield BedtimeWarning(
            "no_alarm", "No alarm is set, so nothing will ring at the bed." if is_sure else "No alarm is set."
        )
    elif first - to_datetime(now_ms) > timedelta(days=1):
        yield BedtimeWarning(
            "no_alarm", f"{'Nothing will ring' if is_sure else 'No alarm is set'} before {format_moment(first)}."
        )


def _unconfirmed(rings: list[NextRing], units: list[Unit], has_devices: bool) -> Iterator[BedtimeWarning]:
    if unconfirmed := [format_moment(ring.deadline) for ring in rings if not ring.confirmed_by]:
        words = f"No device has confirmed the alarm for {' or '.join(unconfirmed)}, so it may not ring."
        if not has_devices:
            words += " Pair a phone first."
        elif not any(unit.in_touch for unit in units):
            words += " Open Somno on the paired phone, or switch the bedside unit on."
        yield BedtimeWarning("unconfirmed", words)


def _out_of_touch(rings: list[NextRing], units: list[Unit]) -> Iterator[BedtimeWarning]:
    silent = {unit.name for unit in units if unit.in_touch is False}
    if rings and (names := rings[0].confirmed_by) and silent.issuperset(names):
        words = f"Somno has lost touch with {' and '.join(names)}. The alarm rings there only if it is still running."
        yield BedtimeWarning("out_of_touch", words)
