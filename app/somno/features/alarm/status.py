"""The status of a bed's alarms and units: what will really ring, which is not always what is set."""

import time
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from msgspec import Struct

from somno.core.queries.beds import Bed
from somno.core.wording import format_seconds
from somno.features.alarm.queries import Connect
from somno.features.alarm.queries.alarms import active_alarms, alarms_off
from somno.features.alarm.queries.occurrences import planned_occurrences, skipped_occurrences
from somno.features.alarm.queries.plans import StoredUnit, confirming_units, stored_units
from somno.features.alarm.queries.scheduling import SILENT_AFTER_MS, scheduler_is_running, sensing_beds
from somno.features.alarm.schedule import HORIZON_MS, Alarm, local
from somno.features.alarm.states import Occurrence
from somno_schemas import clock
from somno_schemas.alarm import RING_MS, STATUS_EVERY_MS
from somno_schemas.clock import MINUTE_MS
from somno_schemas.database import Connection
from somno_schemas.wire import to_datetime

NO_SERVER = "no `somno up` is running, or it cannot reach its broker"
_OUT_OF_TOUCH_MS = 3 * STATUS_EVERY_MS
_WRONG_CLOCK_MS = MINUTE_MS
# A unit that is silent and holds nothing is listed this long.
_LISTED_FOR = timedelta(days=7)
# The phone polls every 2 seconds, and answers within another.
_CONFIRM_S = 5

UnitWarningKind = Literal["still_rings", "cannot_ring", "unit_warning", "wrong_clock"]


class AlarmStatus(NamedTuple):
    """An alarm, its next occurrence, the units that have confirmed that deadline, and the rings that are skipped."""

    alarm: Alarm
    next: Occurrence | None
    units: list[str]
    skipped: list[Occurrence]


class Unit(Struct):
    """A device that rings. It does so by `rings_by`, unless it has a `problem`.

    `outdated` are the times that it still holds although they were changed, skipped, dismissed or switched off.
    `in_touch` is null where that cannot be known. `clock_error_s` is its own clock less the server's.
    """

    name: str
    in_touch: bool | None
    heard_at: datetime | None
    rings_by: datetime | None
    outdated: list[datetime]
    problem: str
    warning: str
    clock_error_s: float
    follows_server: bool


class UnitWarning(NamedTuple):
    """A way in which a unit will not do what is set, with a sentence for the sleeper."""

    kind: UnitWarningKind
    words: str


def alarm_statuses(connection: Connection, bed: str, now_ms: int) -> list[AlarmStatus]:
    """The status of each of a bed's alarms that is on."""
    soonest = {occ.alarm: occ for occ in reversed(planned_occurrences(connection, [bed], now_ms))}
    skipped = skipped_occurrences(connection, bed, now_ms)
    statuses = []
    for alarm in active_alarms(connection, bed, now_ms):
        occ = soonest.get(alarm.number)
        units = confirming_units(connection, occ) if occ else []
        statuses.append(AlarmStatus(alarm, occ, units, [each for each in skipped if each.alarm == alarm.number]))
    return statuses


def inactive_statuses(connection: Connection, bed: str, now_ms: int) -> list[AlarmStatus]:
    """The status of each of a bed's alarms that is off, with any ring that was skipped."""
    skipped = skipped_occurrences(connection, bed, now_ms)
    return [
        AlarmStatus(alarm, None, [], [occ for occ in skipped if occ.alarm == alarm.number])
        for alarm in alarms_off(connection, bed, now_ms)
    ]


def units_of(connection: Connection, bed: str, zone: str, now_ms: int) -> list[Unit]:
    """A bed's units that hold an alarm or were heard from lately."""
    wanted = {each.deadline_ms for each in planned_occurrences(connection, [bed], now_ms)}
    units = [_unit(stored, wanted, zone, now_ms) for stored in stored_units(connection, bed, now_ms)]
    return [
        unit for unit in units if unit.rings_by or (unit.heard_at and to_datetime(now_ms) - unit.heard_at < _LISTED_FOR)
    ]


def outdated_units(connect: Connect, bed: Bed) -> list[Unit]:
    """Waits for the units in touch to confirm a change. Returns those that still hold a time which is not set."""
    stop_at_s = time.monotonic() + _CONFIRM_S
    while True:
        with connect() as connection:
            outdated = [unit for unit in units_of(connection, bed.name, bed.zone, clock.now_ms()) if unit.outdated]
            may_confirm = any(unit.in_touch for unit in outdated) and time.monotonic() <= stop_at_s
            if not may_confirm or not scheduler_is_running(connection):
                return outdated
        time.sleep(0.1)


def bedtime_warnings(connection: Connection, bed: Bed, now_ms: int) -> list[str]:
    """What may keep the coming week's alarms from ringing as set, for the command line. The gravest comes first."""
    statuses = alarm_statuses(connection, bed.name, now_ms)
    week = [each for each in statuses if each.next and each.next.deadline_ms <= now_ms + HORIZON_MS]
    warnings = [
        f"no bedside unit has confirmed alarm {each.alarm.number}, so it may not ring: "
        "is `somno bedside` running, or the phone's page open?"
        for each in week
        if not each.units
    ]
    warnings += [each.words for each in unit_warnings(units_of(connection, bed.name, bed.zone, now_ms))]
    if week and not scheduler_is_running(connection):
        warnings.append(f"{NO_SERVER}: units hear of no change, and ring only at the deadlines they hold")
    needs_sensors = any(each.alarm.window_ms or each.alarm.nap_ms for each in week)
    if needs_sensors and not sensing_beds(connection, [bed.name], now_ms):
        warnings.append("no sensor is sending, so the alarm will ring at its deadline and no sooner")
    return warnings


def unit_warnings(units: list[Unit]) -> list[UnitWarning]:
    """Where the units will not do what is set, in plain words and the gravest first."""
    holding = [unit for unit in units if unit.rings_by]
    return [
        *(UnitWarning("cannot_ring", f"{unit.name} may not ring: {unit.problem}.") for unit in holding if unit.problem),
        *(UnitWarning("still_rings", outdated_warning(unit)) for unit in units if unit.outdated),
        *(UnitWarning("unit_warning", f"On {unit.name}, {unit.warning}.") for unit in holding if unit.warning),
        *(UnitWarning("wrong_clock", words) for unit in units if unit.in_touch and (words := _clock_warning(unit))),
    ]


def outdated_warning(unit: Unit) -> str:
    """A sentence that says for which old time a unit will still ring."""
    when = format_moment(unit.outdated[0])
    return f"{unit.name} has not confirmed the change. Until it does, it still rings for {when}."


def format_moment(when: datetime) -> str:
    """A date and time for a sentence, as `Mon 4 Jan, 06:45`."""
    return f"{when:%a} {when.day} {when:%b}, {when:%H:%M}"


def _unit(stored: StoredUnit, wanted: set[int], zone: str, now_ms: int) -> Unit:
    held = sorted(t_ms for t_ms in stored.deadlines_ms if t_ms > now_ms - RING_MS)
    timeout = timedelta(milliseconds=_OUT_OF_TOUCH_MS if stored.reports else SILENT_AFTER_MS)
    return Unit(
        name=stored.name,
        in_touch=None if stored.heard_at is None else to_datetime(now_ms) - stored.heard_at <= timeout,
        heard_at=stored.heard_at,
        rings_by=local(held[0], zone) if held else None,
        outdated=[local(t_ms, zone) for t_ms in held if t_ms not in wanted],
        problem=stored.problem,
        warning=stored.warning,
        clock_error_s=stored.clock_error_ms / 1000,
        follows_server=stored.follows_server,
    )


def _clock_warning(unit: Unit) -> str:
    """Empty if the unit's clock and the server's agree."""
    size = format_seconds(abs(unit.clock_error_s))
    if not unit.follows_server:
        return f"Somno's clock has jumped back, so {unit.name} keeps its own time. Check the server's clock."
    if abs(unit.clock_error_s) < _WRONG_CLOCK_MS / 1000:
        return ""
    way = "ahead of" if unit.clock_error_s > 0 else "behind"
    return (
        f"The clock of {unit.name} is {size} {way} Somno's. It rings by Somno's, so check that this is the right one."
    )
