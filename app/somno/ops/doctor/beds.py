"""Checks what the database knows of `somno up`, the devices, the alarms, the alerts and the dead letters."""

from collections.abc import Callable, Iterable, Iterator
from datetime import timedelta
from zoneinfo import ZoneInfo

from somno.core.queries.beds import all_beds, night_in_progress
from somno.core.wording import format_seconds, pluralize
from somno.features.alarm.queries.occurrences import planned_occurrences
from somno.features.alarm.queries.plans import confirming_units
from somno.features.alarm.queries.scheduling import SILENT_AFTER_MS, scheduler_is_running
from somno.features.alarm.schedule import HORIZON_MS
from somno.features.alarm.states import WAITING
from somno.features.devices.sensors import FORGOTTEN_AFTER
from somno.features.notifications.queries import call_lists, watched_beds
from somno.ops.dead_letters import letters_by_cause
from somno.ops.doctor import queries
from somno.ops.doctor.findings import Finding, problems_or_ok
from somno_schemas.channels import ROOM
from somno_schemas.clock import DAY, now_ms
from somno_schemas.database import Connection, migrations
from somno_schemas.wire import to_datetime

Check = Callable[[Connection], Iterable[Finding]]

REFUSED_WITHIN = timedelta(minutes=15)
SILENT_AFTER_S = SILENT_AFTER_MS / 1000
MAX_AHEAD_S = 30
MAX_BEHIND_S = 300
SET_CLOCK = "Let the device set its clock from the network."


def check_up(connection: Connection) -> Iterator[Finding]:
    """Checks that `somno up` runs, by its alarm scheduler's heartbeat."""
    if scheduler_is_running(connection):
        yield Finding("ok", "runs, and its alarm scheduler takes its turns")
        return
    silent_s = queries.scheduler_silence_s(connection)
    yield Finding(
        "fault",
        "does not run, or its alarm scheduler is stuck"
        + (f": last seen {format_seconds(silent_s)} ago" if silent_s else ""),
        "Start `somno up`; if it runs, its log says what it cannot reach. Units ring only at the deadlines they hold.",
    )


def check_devices(connection: Connection) -> Iterable[Finding]:
    """Warns of silent devices.

    By day a sensor may rest, and a sleeper may take it off at any time, so silence is never a fault.
    """
    sources, devices = queries.sources(connection, FORGOTTEN_AFTER), queries.devices(connection)
    quiet = [it for it in sources if it.silent_s > SILENT_AFTER_S and not set(it.channels) <= set(ROOM)]
    nights = {bed: night_in_progress(connection, bed) for bed in {it.bed for it in quiet}}
    stopped = [it for it in quiet if (night := nights[it.bed]) and it.heard_at >= night.since]
    silences = {(it.bed, it.name): it.silent_s for it in sources} | devices
    unheard = {
        (bed, name): f"bed {bed}, {name}: "
        + ("never heard" if silent_s is None else f"silent for {format_seconds(silent_s)}")
        for (bed, name), silent_s in sorted(silences.items())
        if silent_s is None or silent_s > DAY.total_seconds()
    }
    return problems_or_ok(
        f"{pluralize(len(silences), 'device')}, none silent for long",
        Finding(
            "warning",
            f"{pluralize(len(stopped), 'sensor')} fell silent during a night that has not ended",
            "Unless the sleeper has got up, check its battery, its cable and its `somno gateway`.",
            [f"bed {it.bed}, {it.name}: silent for {format_seconds(it.silent_s)}" for it in stopped],
        ),
        Finding(
            "warning",
            "some devices have not been heard for a day",
            "Check their power and network. If one is gone, take back its token: `somno device revoke BED NAME`.",
            [text for device, text in unheard.items() if device in devices],
        ),
        Finding(
            "warning",
            "some sensors have sent nothing for a day",
            f"Check their power and network. One that is gone leaves this list after {FORGOTTEN_AFTER.days} days.",
            [text for device, text in unheard.items() if device not in devices],
        ),
    )


def check_device_clocks(connection: Connection) -> Iterable[Finding]:
    """Finds sensors whose timestamps are refused, ahead or behind."""
    sending = queries.sources(connection, timedelta(seconds=SILENT_AFTER_S))
    causes = letters_by_cause(connection, within=REFUSED_WITHIN)
    refused = sorted({bed for cause in causes if "set the device's clock" in cause.reason for bed in cause.beds})
    return problems_or_ok(
        f"{pluralize(len(sending), 'sensor')} sending, none with a wrong time",
        Finding(
            "fault",
            "samples are being refused for their timestamps",
            f"{SET_CLOCK} This clears {format_seconds(REFUSED_WITHIN.total_seconds())} after the last refusal. "
            "If Somno's clock was the wrong one, run `somno dead-letters resend --all --trust-times`.",
            [f"bed {bed}" for bed in refused],
        ),
        Finding(
            "fault",
            "some sensors' clocks run ahead",
            f"{SET_CLOCK} This clears once the time of its newest sample has come.",
            [
                f"bed {it.bed}, {it.name}: {format_seconds(it.ahead_s)} ahead"
                for it in sending
                if it.ahead_s > MAX_AHEAD_S
            ],
        ),
        Finding(
            "warning",
            "some sensors send old samples: a backlog, or a clock that is behind",
            f"A backlog clears by itself. Otherwise: {SET_CLOCK.lower()}",
            [
                f"bed {it.bed}, {it.name}: {format_seconds(-it.ahead_s)} behind"
                for it in sending
                if -it.ahead_s > MAX_BEHIND_S
            ],
        ),
    )


def check_alarms(connection: Connection) -> Iterable[Finding]:
    """Finds coming alarms that no unit has confirmed, and alarms that were missed in the last day."""
    t_ms = now_ms()
    coming = planned_occurrences(connection, [bed.name for bed in all_beds(connection)], t_ms)
    waiting = [it for it in coming if it.alarm is not None and it.state in (*WAITING, "snoozed")]
    soonest = {it.alarm: it for it in reversed(waiting) if it.deadline_ms <= t_ms + HORIZON_MS}
    unconfirmed = [it for it in reversed(soonest.values()) if not confirming_units(connection, it)]
    missed = queries.missed_alarms(connection, to_datetime(t_ms) - DAY)
    return problems_or_ok(
        f"{pluralize(len(soonest), 'alarm')} armed for the coming week, none unconfirmed or missed",
        Finding(
            "fault",
            f"no bedside unit has confirmed {pluralize(len(unconfirmed), 'alarm')}, which may not ring",
            "Start the bed's `somno bedside`, or open its phone's page. Then try `somno alarm test --bed NAME`.",
            [
                _describe_alarm(it.bed, it.deadline_ms, it.zone)
                for it in sorted(unconfirmed, key=lambda it: it.deadline_ms)
            ],
        ),
        Finding(
            "fault",
            f"{pluralize(len(missed), 'alarm')} missed in the last day",
            "`somno alarm log --bed NAME` says why. Mend the unit, and try `somno alarm test --bed NAME`. "
            "This clears a day after the alarm.",
            [_describe_alarm(*each) for each in missed],
        ),
    )


def check_alerts(connection: Connection) -> Iterable[Finding]:
    """Warns of beds whose alerts reach nobody's phone or inbox. An open board may be all that a ward wants."""
    lists = call_lists(connection, watched_beds(connection))
    receivers = {each for people in lists.values() for each in people.receivers_up_to(len(people.order))}
    unheard = sorted(f"bed {bed}" for (bed, _), people in lists.items() if not people.order)
    return problems_or_ok(
        f"the alerts of {pluralize(len(lists), 'bed')} are sent to somebody" if lists else "no bed has alert rules",
        Finding(
            "warning",
            f"the alerts of {pluralize(len(unheard), 'bed')} are sent to nobody",
            "They show only on Somno's pages and over MQTT. To have a person told who may see the bed, run "
            "`somno notify set NAME KIND ADDRESS`.",
            unheard,
        ),
        Finding(
            "warning",
            "the last message to some receivers has failed",
            "Mend the receiver, and try it with `somno notify test NAME KIND`.",
            sorted(f"{each}: {each.error}" for each in receivers if each.error),
        ),
    )


def check_dead_letters(connection: Connection) -> Iterable[Finding]:
    """Warns of the last day's dead letters."""
    causes = letters_by_cause(connection, within=DAY)
    return problems_or_ok(
        "none in the last day",
        Finding(
            "warning",
            f"{pluralize(sum(cause.letters for cause in causes), 'message')} could not be used in the last day",
            "`somno dead-letters` lists them. Mend the cause, and then resend or discard them.",
            [f"{cause.letters:,} on {cause.topic}: {cause.reason[:120]}" for cause in causes],
        ),
    )


def _describe_alarm(bed: str, deadline_ms: int, zone: str) -> str:
    return f"bed {bed}: {to_datetime(deadline_ms).astimezone(ZoneInfo(zone)):%a %H:%M %Z}"


def _skip_on_other_schema(check: Check) -> Check:
    """Wraps a check, so that it is skipped if it fails on the tables of another release."""

    def guarded(connection: Connection) -> Iterable[Finding]:
        try:
            return list(check(connection))
        except queries.SCHEMA_ERRORS:
            if queries.applied_migrations(connection) == migrations().keys():
                raise
            return [Finding("skipped", "needs the current schema")]

    return guarded


_CHECKS: dict[str, Check] = {
    "somno up": check_up,
    "devices": check_devices,
    "device clocks": check_device_clocks,
    "alarms": check_alarms,
    "alerts": check_alerts,
    "dead letters": check_dead_letters,
}
CHECKS = {name: _skip_on_other_schema(check) for name, check in _CHECKS.items()}
