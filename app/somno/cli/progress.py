"""Sending nights with a progress bar."""

from collections.abc import Iterator, Sequence
from itertools import chain

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from somno.recordings.importing import store_imported
from somno_gateway.client import Publisher
from somno_gateway.nights import RecordedNight
from somno_gateway.replay import replay
from somno_schemas.night import Night
from somno_schemas.samples import Input, NightStart


def send(night: RecordedNight, messages: Iterator[Input], publisher: Publisher, speed: float | None) -> NightStart:
    start = next(messages)
    assert isinstance(start, NightStart)
    with _progress(f"Night {start.night}") as progress:
        bar = progress.add_task("", total=night.end_ms - night.start_ms)
        replay(chain([start], messages), publisher, speed, lambda sent_ms: progress.update(bar, completed=sent_ms))
    return start


def send_imported(nights: Sequence[Night], publisher: Publisher) -> None:
    with _progress("Importing") as progress:
        bar = progress.add_task("", total=len(nights))
        store_imported(nights, publisher, lambda sent: progress.update(bar, completed=sent))


def _progress(title: str) -> Progress:
    console = Console(stderr=True)
    columns = (TextColumn(title), BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    return Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
