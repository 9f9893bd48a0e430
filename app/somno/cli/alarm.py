"""`somno alarm`: set alarms, answer them, and see what they did."""

from typing import get_args

import click

from somno.alarm import operations
from somno.alarm.operations import Wish
from somno.alarm.outlook import NO_SERVER, Coming, bedtime_warnings, coming_alarms, ring_a_test
from somno.alarm.schedule import local, name_days, parse_days, parse_when
from somno.cli.bed_option import bed_option, chosen_bed
from somno.cli.settings import with_installation
from somno.cli.table import print_table
from somno.cli.warning import warn
from somno.installation import Installation
from somno.store.alarm_plans import keeper_is_running
from somno.store.alarm_rings import latest_rings
from somno.store.alarm_schedules import bed_of_alarm
from somno.store.beds import Bed, all_beds
from somno_schemas.alarm import SNOOZE_MS
from somno_schemas.clock import MINUTE_MS, now_ms
from somno_schemas.database import Connection
from somno_schemas.samples import Policy

STATES = {"open": "window open", "asked": "waiting for a unit"}

number_argument = click.argument("number", type=click.IntRange(1, 2**31 - 1), required=False)


@click.group()
def alarm() -> None:
    """Set, skip, snooze or test the alarm."""


@alarm.command("set")
@click.argument("when", metavar="[TIME]", required=False)
@click.option("--days", default="once", show_default=True, help="As mon-fri, sat,sun, daily, weekdays or weekends.")
@click.option("--tz", metavar="ZONE", help="As Europe/Berlin.  [default: the bed's]")
@click.option("--window", type=float, metavar="MIN", help="How much sooner it may ring.  [default: 30; for a nap 0]")
@click.option("--policy", type=click.Choice(get_args(Policy)), default="model", show_default=True)
@click.option("--label", default="", help="A name for it.")
@click.option("--nap", type=float, metavar="MIN", help="Ring this long after sleep begins, and by TIME at the latest.")
@bed_option
@with_installation
def set_alarm(
    when: str | None,
    days: str,
    tz: str | None,
    window: float | None,
    policy: Policy,
    label: str,
    nap: float | None,
    bed: str | None,
    installation: Installation,
) -> None:
    """Wake by TIME: 06:45, 06:45:30 or 2027-03-01T06:45."""
    wish = Wish(None if when is None else parse_when(when), parse_days(days), tz, window, policy, label, nap)
    with installation.connection() as connection:
        made, first = operations.set_alarm(connection, chosen_bed(connection, bed), wish, now_ms())
        hours, minutes = divmod(round((first.deadline_ms - first.set_ms) / MINUTE_MS), 60)
        how = f"{nap:g} min after sleep begins, and by" if nap else "by" if made.window_ms else "at"
        click.echo(
            f"Alarm {made.number} for bed {made.bed} rings {how} {_when(first.deadline_ms, made.zone)} "
            f"({made.zone}), in {hours} h {minutes} min."
        )
        _warn_if_unheard(connection)


@alarm.command("list")
@click.option("--bed", metavar="NAME", help="Only this bed's.")
@with_installation
def list_alarms(bed: str | None, installation: Installation) -> None:
    """Show the alarms, and warn of what may keep one from ringing."""
    with installation.connection() as connection:
        beds = [each.name for each in (all_beds(connection) if bed is None else [chosen_bed(connection, bed)])]
        rows = [_row(each) for name in beds for each in coming_alarms(connection, name, now_ms())]
        header = ("Alarm", "Bed", "Time", "Zone", "Days", "Window", "Next ring", "State", "Confirmed by", "Label")
        print_table(header, rows, "No alarms: set one with `somno alarm set 06:45`.")
        for name in beds:
            for warning in bedtime_warnings(connection, name, now_ms()):
                warn(f"bed {name}: {warning}")


def _row(coming: Coming) -> tuple[str, ...]:
    made, it, units = coming
    return (
        str(made.number),
        made.bed,
        made.at.isoformat("seconds" if made.at.second else "minutes"),
        made.zone,
        f"nap of {made.nap_ms / MINUTE_MS:g} min" if made.nap_ms else name_days(made.weekdays),
        f"{made.window_ms / MINUTE_MS:g} min, {made.policy}" if made.window_ms else "fixed",
        _when(it.deadline_ms, it.zone) if it else "none this week",
        STATES.get(it.state, it.state) if it else "skipped",
        ", ".join(units) or "no unit",
        made.label,
    )


@alarm.command()
@number_argument
@bed_option
@with_installation
def skip(number: int | None, bed: str | None, installation: Installation) -> None:
    """Leave out the next ring of alarm NUMBER, or of the bed."""
    with installation.connection() as connection:
        it = operations.skip_next(connection, _bed_with(connection, number, bed), number, now_ms())
        click.echo(f"Alarm {it.alarm} will not ring on {_when(it.deadline_ms, it.zone)}.")
        _warn_if_unheard(connection)


@alarm.command()
@number_argument
@click.option("--all", "every", is_flag=True, help="Every alarm of the bed.")
@bed_option
@with_installation
def off(number: int | None, every: bool, bed: str | None, installation: Installation) -> None:
    """Remove alarm NUMBER, or the bed's only one."""
    with installation.connection() as connection:
        for gone in operations.switch_off(connection, _bed_with(connection, number, bed), number, now_ms(), every):
            click.echo(f"Alarm {gone.number} is off.")
        _warn_if_unheard(connection)


@alarm.command()
@click.option(
    "--timeout",
    metavar="SECONDS",
    type=click.IntRange(1, 600),
    default=20,
    show_default=True,
    help="How long to wait for a unit.",
)
@bed_option
@with_installation
def test(timeout: int, bed: str | None, installation: Installation) -> None:
    """Ring now. Fails unless a unit says that it rang."""
    with installation.connection() as connection:
        ring = ring_a_test(connection, chosen_bed(connection, bed), timeout)
    click.echo(f"The test {ring.outcome}. Stop it on the unit, or with `somno alarm dismiss`.")


@alarm.command()
@click.option("--minutes", type=float, default=SNOOZE_MS // MINUTE_MS, show_default=True)
@bed_option
@with_installation
def snooze(minutes: float, bed: str | None, installation: Installation) -> None:
    """Silence the alarm, to ring again."""
    with installation.connection() as connection:
        it, *_ = operations.snooze(connection, chosen_bed(connection, bed), now_ms(), minutes)
        click.echo(f"Snoozed until {_when(it.deadline_ms, it.zone)}.")
        _warn_if_unheard(connection)


@alarm.command()
@bed_option
@with_installation
def dismiss(bed: str | None, installation: Installation) -> None:
    """End an alarm that is ringing, snoozed or inside its window."""
    with installation.connection() as connection:
        for it in operations.dismiss(connection, chosen_bed(connection, bed), now_ms()):
            click.echo(f"Dismissed {f'alarm {it.alarm}' if it.alarm else 'the test'}.")
        _warn_if_unheard(connection)


@alarm.command()
@click.argument("rating", type=int)
@bed_option
@with_installation
def rate(rating: int, bed: str | None, installation: Installation) -> None:
    """Say how the last waking felt, from 1 (groggy) to 5 (fresh)."""
    from somno.alarm.ratings import rate_waking

    with installation.connection() as connection:
        chosen = chosen_bed(connection, bed)
        rang_ms = rate_waking(connection, chosen, rating, now_ms())
    click.echo(f"The waking of {_when(rang_ms, chosen.zone)} is rated {rating}.")


@alarm.command()
@click.option("--bed", metavar="NAME", help="Only this bed's.")
@click.option("--limit", type=click.IntRange(1, 100_000), default=20, show_default=True)
@with_installation
def log(bed: str | None, limit: int, installation: Installation) -> None:
    """Show the latest rings: why each came, and which unit acknowledged it."""
    with installation.connection() as connection:
        rings = latest_rings(connection, None if bed is None else chosen_bed(connection, bed).name, limit)
    rows = [
        (_when(ring.t_ms, ring.zone), ring.bed, ring.label, ring.outcome, str(ring.rating or ""), ring.reason)
        for ring in rings
    ]
    print_table(("Time", "Bed", "Label", "Outcome", "Rating", "Reason"), rows, "No alarm has rung yet.")


def _bed_with(connection: Connection, number: int | None, bed: str | None) -> Bed:
    """An alarm's number names its bed too."""
    return chosen_bed(connection, bed_of_alarm(connection, number) if number and bed is None else bed)


def _when(t_ms: int, zone: str) -> str:
    moment = local(t_ms, zone)
    return f"{moment:%a %Y-%m-%d %H:%M}" + (f":{moment:%S}" if moment.second else "")


def _warn_if_unheard(connection: Connection) -> None:
    if not keeper_is_running(connection):
        warn(f"{NO_SERVER}, so no unit has heard of this yet.")
