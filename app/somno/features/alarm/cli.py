"""`somno alarm`: set alarms, answer them, and see what they did."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, get_args

import click

from somno.core.cli.options import bed_option, chosen_bed, with_installation
from somno.core.cli.output import print_table, warn
from somno.core.installation import Installation
from somno.core.queries.accounts import goal_min_of
from somno.core.queries.beds import Bed, all_beds
from somno.features.alarm import ringing, service, status
from somno.features.alarm.queries.alarms import bed_of_alarm
from somno.features.alarm.queries.rings import latest_rings
from somno.features.alarm.queries.scheduling import scheduler_is_running
from somno.features.alarm.request import AlarmRequest
from somno.features.alarm.schedule import HORIZON_MS, Alarm, bedtime_ms, format_days, local, parse_days, parse_when
from somno.features.alarm.states import WAITING, Occurrence
from somno.features.alarm.status import NO_SERVER, AlarmStatus
from somno_schemas.alarm import Sound
from somno_schemas.clock import MINUTE_MS, now_ms
from somno_schemas.database import Connection
from somno_schemas.errors import SomnoError
from somno_schemas.samples import Policy

_STATE_LABELS = {"open": "window open", "asked": "waiting for a unit"}

_number_argument = click.argument("number", type=click.IntRange(1, 2**31 - 1), required=False)
_sound_option = click.option("--sound", type=click.Choice(get_args(Sound)), help="What it plays.")


def _request_options(command: Callable[..., None]) -> Callable[..., None]:
    """The options that `set` and `edit` share, named as the fields of an `AlarmRequest`."""
    options = [
        click.option("--days", "weekdays", metavar="DAYS", help="As mon-fri, sat,sun, daily, weekends or once."),
        click.option("--tz", "zone", metavar="ZONE", help="Pin it to this zone, as Europe/Berlin."),
        click.option("--window", "window_min", type=float, metavar="MIN", help="How much sooner it may ring."),
        click.option("--policy", type=click.Choice(get_args(Policy)), help="How it picks the moment."),
        click.option("--label", help="A name for it."),
        click.option("--nap", "nap_min", type=float, metavar="MIN", help="Ring this long after sleep begins."),
        click.option("--snooze", "snooze_min", type=float, metavar="MIN", help="How long a snooze lasts."),
        _sound_option,
        click.option("--reminder/--no-reminder", default=None, help="Remind the sleeper to go to bed in time."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


@click.group()
def alarm() -> None:
    """Set, edit, skip, snooze or test the alarm."""


@alarm.command("set")
@click.argument("when", metavar="[TIME]", required=False)
@_request_options
@bed_option
@with_installation
def set_alarm(bed: str | None, installation: Installation, **options: Any) -> None:
    """Wake by TIME: 06:45, 06:45:30 or 2027-03-01T06:45. For a nap, TIME is the latest, and may be left out.

    Unless told otherwise it rings once, in the sleeper's zone, with a chime and a snooze of 9 minutes. Its window is 30
    minutes, and a nap has none.
    """
    request = AlarmRequest(None)._replace(**_parsed(options))
    with installation.connection() as connection:
        chosen = chosen_bed(connection, bed)
        _print_next_ring(connection, chosen, *service.set_alarm(connection, chosen, request, now_ms()))


@alarm.command()
@_number_argument
@click.option("--time", "when", metavar="TIME", help="As 06:45 or 2027-03-01T06:45.")
@_request_options
@click.option("--unpin", is_flag=True, help="Let it follow the sleeper's zone again.")
@bed_option
@with_installation
def edit(number: int | None, unpin: bool, bed: str | None, installation: Installation, **options: Any) -> None:
    """Change alarm NUMBER, or the bed's only one. What is not given stays, and so do a ring, a snooze and a skip."""
    changes = _parsed(options)
    if unpin and "zone" in changes:
        raise SomnoError("give --tz or --unpin, not both")
    if not (changes := changes | ({"zone": None} if unpin else {})):
        raise SomnoError("say what to change, as in `somno alarm edit --time 07:15`")
    with installation.connection() as connection:
        chosen = _bed_of(connection, number, bed)
        _print_next_ring(connection, chosen, *service.edit_alarm(connection, chosen, number, changes, now_ms()))


@alarm.command("list")
@click.option("--bed", metavar="NAME", help="Only this bed's.")
@click.option("--all", "every", is_flag=True, help="Also those that are off.")
@with_installation
def list_alarms(bed: str | None, every: bool, installation: Installation) -> None:
    """Show the alarms, and warn of what may keep one from ringing."""
    with installation.connection() as connection:
        beds = all_beds(connection) if bed is None else [chosen_bed(connection, bed)]
        active = [each for listed in beds for each in status.alarm_statuses(connection, listed.name, now_ms())]
        off = [each for listed in beds for each in status.inactive_statuses(connection, listed.name, now_ms())]
        rows = [_row(each) for each in (active + off if every else active)]
        header = ("Alarm", "Bed", "Time", "Zone", "Days", "Window", "Next ring", "State", "Confirmed by", "Label")
        print_table((*header, "Sound", "Snooze"), rows, "No alarms: set one with `somno alarm set 06:45`.")
        for each in active + off:
            for occ in each.skipped:
                click.echo(f"Alarm {occ.alarm} is skipped on {_format_time(occ.deadline_ms, occ.zone)}.")
        if off and not every:
            click.echo(f"`somno alarm list --all` also shows those that are off: {len(off)}.", err=True)
        for listed in beds:
            for warning in status.bedtime_warnings(connection, listed, now_ms()):
                warn(f"bed {listed.name}: {warning}")


@alarm.command()
@_number_argument
@bed_option
@with_installation
def skip(number: int | None, bed: str | None, installation: Installation) -> None:
    """Leave out the next ring of alarm NUMBER, or of the bed."""
    with installation.connection() as connection:
        chosen = _bed_of(connection, number, bed)
        occ = service.skip_next(connection, chosen, number, now_ms())
        click.echo(f"Alarm {occ.alarm} is skipped on {_format_time(occ.deadline_ms, occ.zone)}.")
        _warn_if_unconfirmed(connection, chosen)


@alarm.command()
@_number_argument
@bed_option
@with_installation
def unskip(number: int | None, bed: str | None, installation: Installation) -> None:
    """Put back the soonest ring that was skipped, of alarm NUMBER or of the bed."""
    with installation.connection() as connection:
        chosen = _bed_of(connection, number, bed)
        occ = service.unskip(connection, chosen, number, now_ms())
        click.echo(f"Alarm {occ.alarm} is set again for {_format_time(occ.deadline_ms, occ.zone)}.")
        _warn_if_unconfirmed(connection, chosen)


@alarm.command()
@_number_argument
@bed_option
@with_installation
def on(number: int | None, bed: str | None, installation: Installation) -> None:
    """Switch on alarm NUMBER, or the bed's only one that is off."""
    with installation.connection() as connection:
        chosen = _bed_of(connection, number, bed)
        _print_next_ring(connection, chosen, *service.switch_on(connection, chosen, number, now_ms()))


@alarm.command()
@_number_argument
@click.option("--all", "every", is_flag=True, help="Every alarm of the bed.")
@bed_option
@with_installation
def off(number: int | None, every: bool, bed: str | None, installation: Installation) -> None:
    """Switch off alarm NUMBER, or the bed's only one that is on. It is kept."""
    with installation.connection() as connection:
        chosen = _bed_of(connection, number, bed)
        for each in service.switch_off(connection, chosen, number, now_ms(), every):
            click.echo(f"Alarm {each.number} is off.")
        _warn_if_unconfirmed(connection, chosen)


@alarm.command()
@_number_argument
@bed_option
@with_installation
def delete(number: int | None, bed: str | None, installation: Installation) -> None:
    """Delete alarm NUMBER, or the bed's only one."""
    with installation.connection() as connection:
        chosen = _bed_of(connection, number, bed)
        click.echo(f"Alarm {service.remove(connection, chosen, number, now_ms()).number} is deleted.")
        _warn_if_unconfirmed(connection, chosen)


@alarm.command()
@click.option(
    "--timeout",
    metavar="SECONDS",
    type=click.IntRange(1, 600),
    default=20,
    show_default=True,
    help="How long to wait for a unit.",
)
@_sound_option
@bed_option
@with_installation
def test(timeout: int, sound: Sound | None, bed: str | None, installation: Installation) -> None:
    """Ring now, with the next alarm's sound unless told otherwise. Fails unless a unit says that it rang."""
    with installation.connection() as connection:
        chosen = chosen_bed(connection, bed)
        ring = ringing.run_test_ring(lambda: nullcontext(connection), chosen, timeout, sound)
        if not (ring and ring.units):
            guess = "is `somno bedside` running?" if scheduler_is_running(connection) else NO_SERVER
            cause = "; ".join(ring.failures if ring else []) or guess
            raise SomnoError(f"no unit of bed {chosen.name} acknowledged the test in {timeout} s: {cause}")
    click.echo(f"The test {ring.outcome}. Stop it on the unit, or with `somno alarm dismiss`.")


@alarm.command()
@click.option("--minutes", type=float, help="For how long.  [default: the alarm's own]")
@bed_option
@with_installation
def snooze(minutes: float | None, bed: str | None, installation: Installation) -> None:
    """Silence the alarm, to ring again."""
    with installation.connection() as connection:
        chosen = chosen_bed(connection, bed)
        occ, *_ = ringing.snooze(connection, chosen, now_ms(), minutes)
        click.echo(f"Snoozed until {_format_time(occ.deadline_ms, occ.zone)}.")
        _warn_if_unconfirmed(connection, chosen)


@alarm.command()
@bed_option
@with_installation
def dismiss(bed: str | None, installation: Installation) -> None:
    """End the alarm that is ringing; or else one that is snoozed, or inside its window."""
    with installation.connection() as connection:
        chosen = chosen_bed(connection, bed)
        for occ in ringing.dismiss(connection, chosen, now_ms()):
            click.echo(f"Dismissed {f'alarm {occ.alarm}' if occ.alarm else 'the test'}.")
        _warn_if_unconfirmed(connection, chosen)


@alarm.command()
@click.argument("rating", type=int)
@bed_option
@with_installation
def rate(rating: int, bed: str | None, installation: Installation) -> None:
    """Say how the last waking felt, from 1 (groggy) to 5 (fresh)."""
    with installation.connection() as connection:
        chosen = chosen_bed(connection, bed)
        rang_ms = ringing.rate_waking(connection, chosen, rating, now_ms())
    click.echo(f"The waking of {_format_time(rang_ms, chosen.zone)} is rated {rating}.")


@alarm.command()
@click.option("--bed", metavar="NAME", help="Only this bed's.")
@click.option("--limit", type=click.IntRange(1, 100_000), default=20, show_default=True)
@with_installation
def log(bed: str | None, limit: int, installation: Installation) -> None:
    """Show the latest rings: why each came, and which unit acknowledged it."""
    with installation.connection() as connection:
        rings = latest_rings(connection, None if bed is None else chosen_bed(connection, bed).name, limit)
    rows = [
        (_format_time(ring.t_ms, ring.zone), ring.bed, ring.label, ring.outcome, str(ring.rating or ""), ring.reason)
        for ring in rings
    ]
    print_table(("Time", "Bed", "Label", "Outcome", "Rating", "Reason"), rows, "No alarm has rung yet.")


def _parsed(options: dict[str, Any]) -> dict[str, Any]:
    """The options that were given, with the time and the days parsed."""
    parsers: dict[str, Callable[[str], Any]] = {"when": parse_when, "weekdays": parse_days}
    given = {name: value for name, value in options.items() if value is not None}
    return given | {name: parse(given[name]) for name, parse in parsers.items() if name in given}


def _bed_of(connection: Connection, number: int | None, bed: str | None) -> Bed:
    """The bed that was named, or else that of the alarm with this number, or else the default bed."""
    return chosen_bed(connection, bed_of_alarm(connection, number) if number and bed is None else bed)


def _print_next_ring(connection: Connection, bed: Bed, alarm: Alarm, first: Occurrence | None) -> None:
    if first is None or first.state not in WAITING:
        click.echo(f"Alarm {alarm.number} is changed{'' if first else ', and is still off'}.")
    else:
        hours, minutes = divmod(round((first.deadline_ms - now_ms()) / MINUTE_MS), 60)
        wait = f"{hours} h {minutes} min" if hours < 48 else f"{round(hours / 24)} days"
        how = "by" if alarm.window_ms else "at"
        if alarm.nap_ms:
            how = f"{alarm.nap_ms / MINUTE_MS:g} min after sleep begins, and by"
        click.echo(
            f"Alarm {alarm.number} for bed {alarm.bed} rings {how} {_format_time(first.deadline_ms, alarm.zone)} "
            f"({alarm.zone}), in {wait}."
        )
        if alarm.reminder and (at_ms := bedtime_ms(first, goal_min_of(connection, bed.sleeper))):
            click.echo(f"To meet the goal for sleep, be asleep by {_format_time(at_ms, alarm.zone)}.")
    _warn_if_unconfirmed(connection, bed)


def _why_unconfirmed(deadline_ms: int) -> str:
    return "no unit" if deadline_ms <= now_ms() + HORIZON_MS else "sent a week ahead"


def _row(entry: AlarmStatus) -> tuple[str, ...]:
    alarm, occ = entry.alarm, entry.next
    return (
        str(alarm.number),
        alarm.bed,
        alarm.at.isoformat("seconds" if alarm.at.second else "minutes"),
        alarm.zone + ", pinned" * alarm.pinned,
        f"nap of {alarm.nap_ms / MINUTE_MS:g} min" if alarm.nap_ms else str(alarm.day or format_days(alarm.weekdays)),
        f"{alarm.window_ms / MINUTE_MS:g} min, {alarm.policy}" if alarm.window_ms else "fixed",
        _format_time(occ.deadline_ms, occ.zone) if occ else "",
        _STATE_LABELS.get(occ.state, occ.state) if occ else "off",
        ", ".join(entry.units) or (_why_unconfirmed(occ.deadline_ms) if occ else ""),
        alarm.label,
        alarm.sound + ", reminder" * alarm.reminder,
        f"{alarm.snooze_ms / MINUTE_MS:g} min",
    )


def _format_time(t_ms: int, zone: str) -> str:
    moment = local(t_ms, zone)
    return f"{moment:%a %Y-%m-%d %H:%M}" + (f":{moment:%S}" if moment.second else "")


def _warn_if_unconfirmed(connection: Connection, bed: Bed) -> None:
    """Names the units that still hold a time which is no longer set."""
    if not scheduler_is_running(connection):
        warn(f"{NO_SERVER}, so no unit has heard of this yet.")
    for unit in status.outdated_units(lambda: nullcontext(connection), bed):
        warn(status.outdated_warning(unit))
