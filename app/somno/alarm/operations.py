"""What a person can do to a bed's alarms. Each takes effect in the database; the keeper then tells the units."""

import secrets
from collections.abc import Sequence
from datetime import datetime, time
from typing import NamedTuple, get_args

from somno.alarm.life import UNANSWERED, WAITING, Event, Occurrence, step
from somno.alarm.schedule import Alarm, coming_week, local, next_ms, occurrence_at
from somno.store.alarm_occurrences import add_occurrences, lock_planned, planned, save_occurrence
from somno.store.alarm_plans import touch_plans
from somno.store.alarm_schedules import active_alarms, delete_alarms, insert_alarm
from somno.store.beds import Bed
from somno.times import checked_zone
from somno_schemas.alarm import LAST_ROUND, LATE_RING_MS, SNOOZE_MS
from somno_schemas.clock import MINUTE_MS
from somno_schemas.database import Connection
from somno_schemas.errors import SomnoError
from somno_schemas.samples import MAX_WINDOW_MS, Policy

DEFAULT_WINDOW_MIN = 30
# Unless told otherwise, a nap allows this long for falling asleep.
FALLING_ASLEEP_MIN = 30
MAX_NAP_MIN = 12 * 60
MAX_SNOOZE_MIN = 120
MAX_LABEL = 100
# Nine days of each must fit in one plan.
MAX_ALARMS = 20


class Wish(NamedTuple):
    """An alarm as a person asks for it. With a nap, `when` is the latest time."""

    when: time | datetime | None
    weekdays: Sequence[int] = ()
    zone: str | None = None
    window_min: float | None = None
    policy: Policy = "model"
    label: str = ""
    nap_min: float | None = None


def set_alarm(connection: Connection, bed: Bed, wish: Wish, now_ms: int) -> tuple[Alarm, Occurrence]:
    """The alarm and its first occurrence. It replaces one for the same time and days."""
    zone = bed.zone if wish.zone is None else wish.zone
    _check(wish, zone)
    nap_ms = None if wish.nap_min is None else round(wish.nap_min * MINUTE_MS)
    if wish.when is not None:
        first_ms = next_ms(wish.when, zone, now_ms)
    elif nap_ms is not None:
        first_ms = now_ms + nap_ms + FALLING_ASLEEP_MIN * MINUTE_MS
    else:
        raise SomnoError("give a time, as 06:45, or the minutes of a nap with --nap")
    default_min = DEFAULT_WINDOW_MIN if nap_ms is None else 0
    window_ms = round((default_min if wish.window_min is None else wish.window_min) * MINUTE_MS)
    first = local(first_ms, zone)
    at = wish.when if isinstance(wish.when, time) else first.time().replace(microsecond=0)
    days = sorted(set(wish.weekdays))
    alarm = Alarm(0, secrets.token_hex(4), bed.name, at, zone, days, window_ms, wish.policy, wish.label, nap_ms)
    with connection.transaction():
        others = active_alarms(connection, bed.name, now_ms)
        at_that_moment = {it.alarm for it in planned(connection, [bed.name], now_ms) if it.deadline_ms == first_ms}
        same = [
            other
            for other in others
            if (other.at, other.zone, other.weekdays) == (at, zone, days) and (days or other.number in at_that_moment)
        ]
        if len(others) - len(same) >= MAX_ALARMS:
            raise SomnoError(f"bed {bed.name} has {MAX_ALARMS} alarms already: switch one off first")
        _remove(connection, same, now_ms)
        alarm = insert_alarm(connection, alarm, now_ms)
        occurrences = coming_week(alarm, now_ms) if days else [occurrence_at(alarm, first.date(), first_ms, now_ms)]
        add_occurrences(connection, occurrences)
        touch_plans(connection, [bed.name])
    return alarm, occurrences[0]


def _check(wish: Wish, zone: str) -> None:
    checked_zone(zone)
    if wish.window_min is not None and not 0 <= wish.window_min * MINUTE_MS <= MAX_WINDOW_MS:
        raise SomnoError(f"a window lasts 0 to {MAX_WINDOW_MS // MINUTE_MS} minutes, not {wish.window_min:g}")
    if wish.nap_min is not None and not 1 <= wish.nap_min <= MAX_NAP_MIN:
        raise SomnoError(f"a nap lasts 1 to {MAX_NAP_MIN} minutes, not {wish.nap_min:g}")
    if wish.weekdays and (wish.nap_min is not None or isinstance(wish.when, datetime)):
        raise SomnoError("a nap or an alarm with a date rings once: leave out the days")
    if not set(wish.weekdays) <= set(range(7)):
        raise SomnoError("weekdays count from 0 for Monday to 6 for Sunday")
    if wish.policy not in get_args(Policy):
        raise SomnoError(f"{wish.policy!r} is not a policy: choose from {', '.join(get_args(Policy))}")
    if len(wish.label) > MAX_LABEL or not wish.label.isprintable():
        raise SomnoError(f"a label is one line of up to {MAX_LABEL} printable characters")


def switch_off(connection: Connection, bed: Bed, number: int | None, now_ms: int, every: bool = False) -> list[Alarm]:
    """Removes the alarm of that number, or the bed's only one, or `every` one. If it is ringing, it stops."""
    with connection.transaction():
        alarms = [each for each in active_alarms(connection, bed.name, now_ms) if number in (None, each.number)]
        if not alarms:
            raise SomnoError(f"bed {bed.name} has no alarm{'' if number is None else f' {number}'}")
        if len(alarms) > 1 and not every:
            numbers = ", ".join(str(alarm.number) for alarm in alarms)
            raise SomnoError(f"bed {bed.name} has the alarms {numbers}: name one, or give --all")
        _remove(connection, alarms, now_ms)
        touch_plans(connection, [bed.name])
    return alarms


def _remove(connection: Connection, alarms: list[Alarm], now_ms: int) -> None:
    # The alarms go first: that waits for a keeper which is adding occurrences to them.
    delete_alarms(connection, alarms)
    for alarm in alarms:
        for it in lock_planned(connection, alarm.bed, now_ms):
            if it.alarm == alarm.number:
                save_occurrence(connection, step(it, Event("cancel", now_ms)))


def skip_next(connection: Connection, bed: Bed, number: int | None, now_ms: int) -> Occurrence:
    """Leaves out the next ring of that alarm, or of the bed."""
    with connection.transaction():
        for it in lock_planned(connection, bed.name, now_ms):
            if it.state in WAITING and it.alarm and number in (None, it.alarm) and it.deadline_ms > now_ms:
                return _apply(connection, [it], Event("skip", now_ms))[0]
    raise SomnoError(f"bed {bed.name} has no coming ring{'' if number is None else f' of alarm {number}'} to skip")


def snooze(connection: Connection, bed: Bed, now_ms: int, minutes: float = SNOOZE_MS / MINUTE_MS) -> list[Occurrence]:
    """Silences whatever is ringing, to ring again."""
    if not 0 < minutes <= MAX_SNOOZE_MIN:
        raise SomnoError(f"a snooze lasts more than 0 and up to {MAX_SNOOZE_MIN} minutes, not {minutes:g}")
    with connection.transaction():
        ringing = [it for it in lock_planned(connection, bed.name, now_ms) if _is_ringing(it, now_ms)]
        if not ringing:
            raise SomnoError(f"no alarm is ringing at bed {bed.name}")
        if any(it.round >= LAST_ROUND for it in ringing):
            raise SomnoError(f"an alarm can be snoozed {LAST_ROUND} times: dismiss it")
        return _apply(connection, ringing, Event("snooze", now_ms, to_ms=now_ms + round(minutes * MINUTE_MS)))


def dismiss(connection: Connection, bed: Bed, now_ms: int) -> list[Occurrence]:
    """Ends whatever is ringing or snoozed; failing that, an alarm whose window is open, for one who woke before it."""
    with connection.transaction():
        held = lock_planned(connection, bed.name, now_ms)
        going = [it for it in held if _is_ringing(it, now_ms) or it.state == "snoozed"]
        going = going or [it for it in held if it.opens_ms <= now_ms][:1]
        if not going:
            raise SomnoError(
                f"no alarm is ringing or snoozed at bed {bed.name}: `somno alarm skip` leaves out the next"
            )
        return _apply(connection, going, Event("dismiss", now_ms))


def _is_ringing(it: Occurrence, now_ms: int) -> bool:
    # Past its deadline a unit rings by itself, whether or not a keeper has noticed.
    return it.state in (*UNANSWERED, "ringing") or it.deadline_ms <= now_ms


def start_test(connection: Connection, bed: Bed, now_ms: int) -> Occurrence:
    """An occurrence whose deadline is now."""
    it = Occurrence(
        id=f"test-{secrets.token_hex(4)}",
        bed=bed.name,
        alarm=None,
        zone=bed.zone,
        set_ms=now_ms,
        opens_ms=now_ms,
        deadline_ms=now_ms,
        until_ms=now_ms + LATE_RING_MS,
        label="Test",
    )
    with connection.transaction():
        add_occurrences(connection, [it])
        touch_plans(connection, [bed.name])
    return it


def cancel_test(connection: Connection, test: Occurrence, now_ms: int) -> None:
    """So that a unit which comes back later does not ring it."""
    with connection.transaction():
        still_there = [it for it in lock_planned(connection, test.bed, now_ms) if it.id == test.id]
        _apply(connection, still_there, Event("cancel", now_ms))


def _apply(connection: Connection, occurrences: list[Occurrence], event: Event) -> list[Occurrence]:
    after = [step(it, event) for it in occurrences]
    for it in after:
        save_occurrence(connection, it)
    touch_plans(connection, (it.bed for it in after))
    return after
