"""`somno dead-letters`: the messages that could not be used."""

from collections import defaultdict
from collections.abc import Callable
from datetime import datetime
from typing import Any

import click
from click.core import ParameterSource

from somno import resending
from somno.cli.settings import with_installation
from somno.cli.table import print_table
from somno.installation import Installation
from somno.store.alarm_plans import keeper_is_running
from somno.store.upkeep import dead_letters as stored
from somno.wording import counted, harmless, some
from somno_schemas.database import Connection
from somno_schemas.errors import UnusableMessageError
from somno_schemas.tracks import checked_name

NONE = "There are no dead letters."
REASON_WIDTH = 160
REASONS_SHOWN = 10

bed_option = click.option(
    "--bed", metavar="NAME", callback=lambda _, __, bed: bed and checked_name(bed, "bed"), help="Only this bed's."
)


def choosing(callback: Callable[..., Any]) -> Callable[..., Any]:
    everything = click.option("--all", "everything", is_flag=True, help="All of them.")
    return click.argument("ids", nargs=-1, metavar="[ID]...")(everything(bed_option(callback)))


@click.group("dead-letters", invoke_without_command=True)
@click.option("--each", is_flag=True, help="A line for each letter, not for each cause.")
@bed_option
@with_installation
def dead_letters(each: bool, bed: str | None, installation: Installation) -> None:
    """List the messages that could not be used, or send them again. Times are this machine's."""
    context = click.get_current_context()
    if context.invoked_subcommand:
        if ParameterSource.COMMANDLINE in map(context.get_parameter_source, context.params):
            raise click.UsageError(f"put the options after `{context.invoked_subcommand}`")
        return
    with installation.connection() as connection:
        if each:
            rows = [(it.id, it.bed, *_cells(it)) for it in stored.all_letters(connection, bed)]
            print_table(("ID", "BED", "TIME", "TOPIC", "AGENT", "REASON"), rows, NONE)
        else:
            kinds = stored.kinds_of_letters(connection, bed)
            lines = [(f"{it.letters:,}", it.id, some(it.beds, 2), *_cells(it)) for it in kinds]
            print_table(("LETTERS", "NEWEST", "BEDS", "TIME", "TOPIC", "AGENT", "REASON"), lines, NONE)


@dead_letters.command()
@click.argument("letter_id", metavar="ID")
@with_installation
def show(letter_id: str, installation: Installation) -> None:
    """Show one with its payload, which may hold health data."""
    with installation.connection() as connection:
        (letter,) = stored.chosen_letters(connection, [letter_id])
        payload = stored.payload_of(connection, letter).decode(errors="backslashreplace")
    click.echo(f"Time:    {_local(letter.time)}")
    for name, text in ("Topic", letter.topic), ("Agent", letter.agent), ("Reason", letter.reason), ("Payload", payload):
        click.echo(f"{name + ':':9}{harmless(text)}")


@dead_letters.command()
@choosing
@click.option("--trust-times", is_flag=True, help="Take times that lay ahead on arrival: Somno's clock was behind.")
@with_installation
def resend(
    ids: tuple[str, ...], everything: bool, bed: str | None, trust_times: bool, installation: Installation
) -> None:
    """Send them again. Those that now work leave the list. No alarm rings because of it."""
    _check_choice(ids, everything, bed)
    failed: dict[str, list[str]] = defaultdict(list)
    with installation.connection() as connection:
        letters = _chosen(connection, ids, bed)
        for letter in reversed(letters):
            try:
                resending.resend(connection, letter, trust_times)
            except UnusableMessageError as error:
                failed[str(error)].append(letter.id)
        scorer = "`somno up` scores" if keeper_is_running(connection) else "Start `somno up`, which scores"
    failures = sum(map(len, failed.values()))
    if not letters:
        click.echo(NONE)
    if taken := len(letters) - failures:
        click.echo(f"Sent {counted(taken, 'letter')} again. {scorer} each night concerned once it is over.")
    for reason, named in sorted(failed.items(), key=lambda item: -len(item[1]))[:REASONS_SHOWN]:
        click.echo(f"{some(named, 2)}: {harmless(reason[:1000])}")
    if failures:
        raise click.ClickException(
            f"{counted(failures, 'letter')} still cannot be used, and nothing was done with them"
        )


@dead_letters.command()
@choosing
@with_installation
def discard(ids: tuple[str, ...], everything: bool, bed: str | None, installation: Installation) -> None:
    """Delete them from the database for good."""
    _check_choice(ids, everything, bed)
    with installation.connection() as connection:
        letters = _chosen(connection, ids, bed)
        stored.forget_letters(connection, letters)
    click.echo(f"Discarded {counted(len(letters), 'letter')}.")


def _check_choice(ids: tuple[str, ...], everything: bool, bed: str | None) -> None:
    if bool(ids) == (everything or bool(bed)):
        raise click.UsageError("name the letters by their ids, or else give --all or --bed")


def _chosen(connection: Connection, ids: tuple[str, ...], bed: str | None) -> list[stored.Letter]:
    return stored.chosen_letters(connection, list(ids)) if ids else stored.all_letters(connection, bed)


def _cells(it: stored.Letter | stored.Kind) -> tuple[str, ...]:
    reason = it.reason[:REASON_WIDTH] + "..." * (len(it.reason) > REASON_WIDTH)
    return _local(it.time), harmless(it.topic), harmless(it.agent), harmless(reason)


def _local(time: datetime) -> str:
    return f"{time.astimezone():%Y-%m-%d %H:%M:%S}"
