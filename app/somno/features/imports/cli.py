"""`somno replay`: sends recordings through Somno, or scores a stored night again. `somno upload`: undoes that."""

import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any

import click
from rich.console import Console

from somno.analysis.options import file_options, read_files
from somno.analysis.scored import ScoredNight, source_name
from somno.core.cli.options import env_option, with_installation
from somno.core.cli.output import print_table, warn
from somno.core.cli.progress import progress_bar
from somno.core.installation import Installation
from somno.core.queries.accounts import find_account, has_administrator
from somno.core.queries.beds import Bed, find_bed
from somno.core.wording import abridged_list, escape_unprintable
from somno.features.imports import queries
from somno.features.imports.packing import pack
from somno.features.imports.service import Replay, assign_to_bed, await_imported, await_result, store_imported
from somno.features.imports.storing import Storing, one_at_a_time
from somno.features.imports.undoing import score_again, undo_upload
from somno.features.imports.upload_form import reword_for_page
from somno.features.nights.terminal.summary import show_night
from somno.features.reimport.service import Restoration
from somno.features.rescoring.service import stored_night
from somno_gateway.client import Publisher
from somno_gateway.client.http import HttpClient
from somno_gateway.client.kafka import KafkaPublisher
from somno_gateway.nights import RecordedNight
from somno_gateway.replay import replay as replay_messages
from somno_schemas import database
from somno_schemas.clock import now_ms
from somno_schemas.errors import SomnoError
from somno_schemas.night import Night
from somno_schemas.samples import Input, NightStart
from somno_schemas.tracks import checked_name

_MIN_SPEED = 0.01
_ONLY_SENT = (
    "these nights are only sent, so they replace no earlier reading of the same file, and may hide a stored night "
    "that they overlap: to avoid that, {}"
)
_STOPPED = "it was stopped before it finished: send the files again"


def send_recorded(
    night: RecordedNight, messages: Iterator[Input], publisher: Publisher, speed: float | None
) -> NightStart:
    """Publishes a recorded night's messages with a progress bar, and returns its start message."""
    start = next(messages)
    assert isinstance(start, NightStart)
    with progress_bar(f"Night {start.night}") as progress:
        bar = progress.add_task("", total=night.end_ms - night.start_ms)
        replay_messages(
            chain([start], messages), publisher, speed, lambda sent_ms: progress.update(bar, completed=sent_ms)
        )
    return start


def send_imported(nights: Sequence[Night], publisher: Publisher) -> None:
    """Publishes nights that came already scored, with a progress bar."""
    with progress_bar("Importing") as progress:
        bar = progress.add_task("", total=len(nights))
        store_imported(nights, publisher, lambda sent: progress.update(bar, completed=sent))


@click.command()
@click.argument("files", nargs=-1, metavar="FILE...", type=click.Path(path_type=Path, readable=False))
@click.option("--bed", metavar="NAME", help="The bed that the files were recorded in.")
@click.option("--sleeper", metavar="NAME", help="Whose nights they are.  [default: the bed's sleeper]")
@click.option("--night", metavar="ID", help="Score this stored night again from its raw samples.")
@click.option("--speed", metavar="N", type=float, help="Times real time.  [default: as fast as possible]")
@click.option("--wait", is_flag=True, help="With Kafka, wait until the workers have scored each night, and show it.")
@file_options
@env_option("--server", metavar="URL", help="Send to a `somno up` over HTTP, as a device.")
@env_option("--token", help="The device's token, for --server.")
@with_installation
def replay(
    files: tuple[Path, ...],
    bed: str | None,
    sleeper: str | None,
    night: str | None,
    speed: float | None,
    wait: bool,
    server: str | None,
    token: str | None,
    installation: Installation,
    **options: Any,
) -> None:
    """Send recordings through Somno as live devices would, and store the nights. No bedside unit rings for a replay."""
    if bool(files) == bool(night) or (files and not (bed or server)):
        raise click.UsageError("give FILE... with --bed NAME, or --night ID")
    if speed is not None and not speed >= _MIN_SPEED:
        raise SomnoError(f"--speed must be at least {_MIN_SPEED}, not {speed:g}")
    if night and (bed or sleeper):
        raise SomnoError("a night that is scored again keeps its bed and sleeper: leave out --bed and --sleeper")
    if night and options["alarm"]:
        raise SomnoError("a night that is scored again keeps its rings: leave out --alarm")
    for what, given in (("bed", bed), ("sleeper", sleeper)):
        if given is not None:
            checked_name(given, what)
    reading = read_files(files, undated="mtime", account=True, **options) if files else None
    if server and reading and (reading.imported or reading.account):
        raise SomnoError(
            "a device may send only samples, and these files hold nights that are already scored: "
            "run `somno replay` without --server, on the server's machine or with its --database or --kafka"
        )
    with ExitStack() as stack:
        publisher: Publisher
        connection = known = None
        if server and reading:
            client, known = _as_device(stack, server, token, bed, sleeper, installation.home)
            if speed is None and client.takes_recordings():
                warn(*reading.warnings)
                _deliver(client, pack(_names(files), reading, bool(options["tz"]), options["methods"]))
                return
            warn(_ONLY_SENT.format("leave out --speed" if speed else "run the same release here and on the server"))
            publisher = client
        elif installation.broker and not (installation.database or wait or night):
            publisher = stack.enter_context(closing(KafkaPublisher(installation.broker)))
            warn(_ONLY_SENT.format("add --database, or use --server"))
        else:
            url = stack.enter_context(installation.database_url())
            stack.enter_context(database.translating_errors())
            connection = stack.enter_context(closing(database.connect(url)))
            publisher = stack.enter_context(closing(installation.publisher(url)))
            known = find_bed(connection, bed or "")

        def play(recorded: RecordedNight, messages: Iterator[Input]) -> None:
            start = send_recorded(recorded, messages, publisher, speed)
            if connection and (wait or not installation.broker):
                show_night(Console(), await_result(connection, start, recorded))
                click.echo(f"\nStored as night {start.night}.")
            else:
                click.echo(f"Sent night {start.night}.")

        if night and connection:
            stored = stored_night(connection, night)
            play(stored.span, stored.messages(now_ms(), options["methods"]))
        if reading:
            known = known or Bed(bed or "", bed or "", reading.zone)
            where = known._replace(sleeper=sleeper or known.sleeper)
            restoration = Restoration.of(connection, reading, where) if connection else None
            if reading.account and not connection:
                warn("only the export's nights are sent: to restore the rest of it, add --database")
            assigned = assign_to_bed(reading, where, bool(options["tz"]), options["methods"])
            warn(*reading.warnings)
            if connection and has_administrator(connection) and not find_account(connection, where.sleeper):
                warn(f"{where.sleeper} has no account, so the web app hides these nights: `somno user add` makes one")
            replays: Iterable[Replay] = map(assigned.replay_of, assigned.recorded)
            if connection:
                # A paced replay may take all night.
                if speed is None:
                    stack.enter_context(one_at_a_time(connection, where.sleeper))
                listed_as = stack.enter_context(_as_upload(connection, where.sleeper, files, reading.warnings))
                storing = Storing(connection, listed_as, reading, assigned, bool(installation.broker))
                replays = storing.replays()
            for recorded, messages in replays:
                play(recorded, messages)
            if restoration and connection:
                storing.claim_unrecorded(restoration.added_by_hand())
                restoration.begin(connection, listed_as)
            if imported := assigned.imported:
                _import(imported, publisher, connection if wait or restoration or not installation.broker else None)
            if restoration and connection:
                click.echo("\n".join(restoration.finish(connection, listed_as)))


@contextmanager
def _as_upload(
    connection: database.Connection, sleeper: str, files: Sequence[Path], warnings: list[str]
) -> Iterator[str]:
    """Lists a replay among the sleeper's uploads, and yields its id. Shows the warnings that are added meanwhile."""
    names, shown = _names(files), len(warnings)
    made = queries.add_upload(connection, sleeper, secrets.token_hex(8), names).id
    queries.advance(connection, made, "scoring", 0)
    try:
        yield made
    except BaseException as error:
        # The database may be what has failed.
        with suppress(SomnoError), database.translating_errors():
            queries.fail(connection, made, reword_for_page(str(error)) if isinstance(error, SomnoError) else _STOPPED)
        raise
    queries.finish(connection, made, list(map(reword_for_page, warnings[shown:])))
    warn(*warnings[shown:])


@click.group()
def upload() -> None:
    """List the uploads and replays, or undo one."""


@upload.command("list")
@click.option("--sleeper", metavar="NAME", help="Only this sleeper's.")
@click.option("--limit", type=click.IntRange(1, 10**6), default=30, show_default=True)
@with_installation
def list_uploads(sleeper: str | None, limit: int, installation: Installation) -> None:
    """List the uploads and replays, newest first."""
    with installation.connection() as connection:
        sleepers = [sleeper] if sleeper else queries.uploaders(connection)
        found = [(name, each) for name in sleepers for each in queries.latest_uploads(connection, name, limit)]
    rows = [
        (
            each.id,
            name,
            f"{each.created_at.astimezone():%Y-%m-%d %H:%M %Z}",
            "undone" if each.undone_at else "replaced" if each.replaced else each.state,
            str(len(each.nights)),
            abridged_list(each.files, 3),
        )
        for name, each in sorted(found, key=lambda pair: pair[1].created_at, reverse=True)[:limit]
    ]
    print_table(("Upload", "Sleeper", "When", "State", "Nights", "Files"), rows, "No uploads yet.")


@upload.command()
@click.argument("upload_id", metavar="ID")
@click.option("--wait", is_flag=True, help="With Kafka, wait until the workers have scored the nights that are left.")
@with_installation
def undo(upload_id: str, wait: bool, installation: Installation) -> None:
    """Delete the nights that only this upload brought, and take its signals out of those that it was combined with."""
    with (
        installation.database_url() as url,
        database.translating_errors(),
        closing(database.connect(url)) as connection,
    ):
        sleepers = queries.uploaders(connection)
        found = [(name, each) for name in sleepers if (each := queries.find_upload(connection, name, upload_id))]
        if not found:
            raise SomnoError(f"there is no upload {upload_id!r}: `somno upload list` shows them")
        with closing(installation.publisher(url)) as publisher:
            removal = undo_upload(connection, *found[0])
            for night in removal.scored_again:
                score_again(connection, night, publisher, wait)
    warn(*removal.notes)
    click.echo(str(removal))


def _import(nights: Sequence[Night], publisher: Publisher, connection: database.Connection | None) -> None:
    """With a connection, waits until they are stored, and shows the last."""
    send_imported(nights, publisher)
    first, last = ScoredNight(nights[0]), ScoredNight(nights[-1])
    if connection:
        await_imported(connection, nights)
        show_night(Console(), last)
        click.echo()
    if len(nights) == 1:
        click.echo(f"{'Stored as' if connection else 'Sent'} night {last.night.start.night}.")
        return
    sources = ", ".join(sorted({source_name(night.start.source) for night in nights}))
    dates = " to ".join(f"{each.local(each.night.start.t_ms):%Y-%m-%d}" for each in (first, last))
    verb = "Stored" if connection else "Sent"
    click.echo(f"{verb} {len(nights):,} nights from {sources}, {dates}. `somno night list` shows them.")


def _names(files: Sequence[Path]) -> list[str]:
    return [escape_unprintable(path.name) for path in files]


def _as_device(
    stack: ExitStack, server: str, token: str | None, bed: str | None, sleeper: str | None, home: Path
) -> tuple[HttpClient, Bed]:
    if not token:
        raise SomnoError("--server needs a device's --token: get one with `somno device add`")
    client = stack.enter_context(closing(HttpClient(server, token, home)))
    device = client.device()
    if bed not in (None, device.bed) or sleeper not in (None, device.sleeper):
        raise SomnoError(f"this token is good only for bed {device.bed}, whose sleeper is {device.sleeper}")
    return client, Bed(device.bed, device.sleeper, device.zone)


def _deliver(client: HttpClient, recordings: bytes) -> None:
    """Hands recordings to the server, and waits until it has stored them."""
    with progress_bar("Storing") as progress:
        bar = progress.add_task("", total=1)
        for delivery in client.deliver(recordings):
            progress.update(bar, completed=delivery.progress)
    if delivery.error:
        raise SomnoError(delivery.error)
    warn(*delivery.warnings)
    for night in delivery.nights:
        click.echo(f"Sent night {night}.")
