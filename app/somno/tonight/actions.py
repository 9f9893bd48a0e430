"""What the Tonight page's form and buttons do. Each answers with a sentence for the person."""

from typing import Literal

from msgspec import Struct

from somno.alarm import operations
from somno.alarm.life import WAITING, Occurrence
from somno.alarm.operations import Wish
from somno.alarm.outlook import Connect, await_test, coming_alarms
from somno.alarm.schedule import local, parse_when
from somno.rendering import duration
from somno.store.alarm_occurrences import planned
from somno.store.beds import Bed
from somno.store.night_buttons import night_in_progress, press
from somno_schemas.clock import MINUTE_MS, now_ms
from somno_schemas.database import Connection
from somno_schemas.errors import SomnoError
from somno_schemas.samples import Policy

TEST_PATIENCE_S = 15


class AlarmWish(Struct, forbid_unknown_fields=True):
    """`time` is 06:45 or 2027-03-01T06:45, in the sleeper's zone. A nap needs none. Weekday 0 is Monday."""

    time: str | None = None
    weekdays: list[int] = []
    window_min: float | None = None
    policy: Policy = "model"
    label: str = ""
    nap_min: float | None = None


class Action(Struct, forbid_unknown_fields=True):
    """`off` takes an alarm's number. `skip` takes its next `occurrence`, so that asking twice skips only one ring."""

    action: Literal["skip", "off", "test", "snooze", "dismiss", "start_night", "end_night"]
    alarm: int | None = None
    occurrence: str | None = None


def set_alarm(connection: Connection, bed: Bed, zone: str, asked: AlarmWish) -> str:
    if not asked.time and asked.nap_min is None:
        raise SomnoError("Give the time by which you want to be awake.")
    when = parse_when(asked.time) if asked.time else None
    wish = Wish(when, asked.weekdays, zone, asked.window_min, asked.policy, asked.label, asked.nap_min)
    _, first = operations.set_alarm(connection, bed, wish, now_ms())
    wait = duration((first.deadline_ms - first.set_ms) / MINUTE_MS)
    return f"The alarm is set for {_when(first, zone)}{' at the latest' if asked.nap_min else ''}, in {wait}."


def act(connect: Connect, bed: Bed, zone: str, asked: Action) -> str:
    if asked.action == "test":
        return _test(connect, bed)
    with connect() as connection:
        match asked.action:
            case "skip":
                return f"The alarm will not ring on {_when(_skip(connection, bed, asked.occurrence), zone)}."
            case "off":
                operations.switch_off(connection, bed, asked.alarm, now_ms())
                return "The alarm is off."
            case "snooze":
                return (
                    f"Snoozed until {local(operations.snooze(connection, bed, now_ms())[0].deadline_ms, zone):%H:%M}."
                )
            case "dismiss":
                return _dismiss(connection, bed)
            case "start_night":
                return "Good night." if press(connection, bed.name, "start") else "The night has started already."
            case "end_night":
                begun = night_in_progress(connection, bed.name)
                # Pressed in any case: a night may have begun by itself moments ago.
                press(connection, bed.name, "end")
                return "The night has ended. You will find it under Nights." if begun else "No night was in progress."


def _skip(connection: Connection, bed: Bed, occurrence: str | None) -> Occurrence:
    for coming in coming_alarms(connection, bed.name, now_ms()):
        if coming.next and coming.next.id == occurrence and coming.next.state in WAITING:
            return operations.skip_next(connection, bed, coming.alarm.number, now_ms())
    raise SomnoError("That ring is no longer the next one, so nothing more was skipped.")


def _dismiss(connection: Connection, bed: Bed) -> str:
    if not any(it.opens_ms <= now_ms() or it.state == "snoozed" for it in planned(connection, [bed.name], now_ms())):
        raise SomnoError("No alarm is ringing now.")
    operations.dismiss(connection, bed, now_ms())
    return "The alarm is dismissed."


def _test(connect: Connect, bed: Bed) -> str:
    ring = await_test(connect, bed, TEST_PATIENCE_S)
    if ring and ring.units:
        return f"The test rang on {' and '.join(ring.units)}."
    cause = "; ".join(ring.failures if ring else []) or "Open Somno on the paired phone, or switch the bedside unit on."
    raise SomnoError(f"No device rang within {TEST_PATIENCE_S} seconds, so the test is withdrawn. {cause}")


def _when(it: Occurrence, zone: str) -> str:
    return f"{local(it.deadline_ms, zone):%A at %H:%M}"
