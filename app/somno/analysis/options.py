"""The options of every command that reads files."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar, get_args

import click

from somno_agents.signals.scores import MAX_GOAL_H, MIN_GOAL_H, SLEEP_GOAL_MIN
from somno_schemas.errors import SomnoError
from somno_schemas.samples import MAX_WINDOW_MS, Policy

if TYPE_CHECKING:
    from somno.analysis.reading import ZonedReading

Callback = TypeVar("Callback", bound=Callable[..., Any])

_EXAMPLE = "2025-03-01T23:00"


def _parse_pairs(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    return {task: name for task, _, name in (each.partition("=") for each in given)}


method_option = click.option(
    "--method",
    "methods",
    metavar="TASK=NAME",
    multiple=True,
    callback=_parse_pairs,
    help="Score by a published method, not the default, as staging=cole-kripke.",
)
_OPTIONS = (
    click.option("--start", metavar="T", help=f"The clock time of second 0 in files that have none, as {_EXAMPLE}."),
    click.option(
        "--tz",
        metavar="ZONE",
        help="The zone for times that name none and for results, as Europe/Berlin.  [default: this machine's]",
    ),
    click.option("--day-first/--month-first", default=None, help="How to read a date like 01/02/2025."),
    click.option(
        "--unit",
        "units",
        metavar="CHANNEL=UNIT",
        multiple=True,
        callback=_parse_pairs,
        help="The unit in files that name none, as acceleration=m/s2.",
    ),
    click.option("--alarm", metavar="T", help="The latest time to be woken: a date and time, or HH:MM for each night."),
    click.option(
        "--window", metavar="MIN", type=float, default=30, show_default=True, help="How much earlier it may ring."
    ),
    click.option(
        "--policy",
        type=click.Choice(get_args(Policy)),
        default="model",
        show_default=True,
        help="How the moment to ring is chosen.",
    ),
    method_option,
)
goal_option = click.option(
    "--goal",
    metavar="MIN",
    type=click.IntRange(MIN_GOAL_H * 60, MAX_GOAL_H * 60),
    callback=lambda _context, _option, minutes: minutes and timedelta(minutes=minutes),
    help=f"The minutes of sleep that the score counts against.  [default: {SLEEP_GOAL_MIN}]",
)


def file_options(callback: Callback) -> Callback:
    """Adds the options for reading files to a command, which passes them on to `read_files`."""
    for option in reversed(_OPTIONS):
        callback = option(callback)
    return callback


def read_files(
    paths: Sequence[Path],
    *,
    start: str | None,
    tz: str | None,
    day_first: bool | None,
    units: dict[str, str],
    alarm: str | None,
    window: float,
    policy: Policy,
    methods: dict[str, str],
    undated: Literal["placeholder", "mtime"] = "placeholder",
    account: bool = False,
    labels: bool = False,
) -> "ZonedReading":
    """Reads the nights in the files as the options say, and sets the alarm. The caller shows the warnings."""
    # Imported here, so that --help does not wait for numpy.
    from somno.analysis.reading import read_nights
    from somno.core.cli.progress import share_bar

    warnings: list[str] = []
    times = parse_times(start, tz, alarm, window, warnings)
    with share_bar("Reading") as show:
        reading = read_nights(
            paths,
            **times,
            day_first=day_first,
            units=units,
            policy=policy,
            methods=methods,
            undated=undated,
            account=account,
            labels=labels,
            on_progress=show,
        )
    reading.warnings[:0] = warnings
    return reading


def parse_times(
    start: str | None, tz: str | None, alarm: str | None, window: float, warnings: list[str]
) -> dict[str, Any]:
    """These four options as `read_nights` takes them. Raises SomnoError for one that cannot be used."""
    from somno.core.times import checked_zone
    from somno_gateway.files.zones import machine_zone
    from somno_schemas.clock import MINUTE_MS

    zone = machine_zone() if tz is None else checked_zone(tz)

    def parse(option: str, text: str, examples: str) -> datetime:
        try:
            parsed = datetime.fromisoformat(text)
        except ValueError:
            raise SomnoError(f"{option} {text!r} is not a time: write it like {examples}") from None
        if parsed.tzinfo is None and tz is None:
            warnings.append(f"{option} names no zone and is read in this machine's, {zone}; --tz sets another")
        return parsed.replace(tzinfo=parsed.tzinfo or zone)

    if not 0 <= window * MINUTE_MS <= MAX_WINDOW_MS:
        raise SomnoError(f"--window takes 0 to {MAX_WINDOW_MS // MINUTE_MS} minutes, not {window:g}")
    return {
        "start": None if start is None else parse("--start", start, _EXAMPLE),
        "tz": tz,
        "alarm": None if alarm is None else _time_of_day(alarm) or parse("--alarm", alarm, "07:00 or 2025-03-02T07:00"),
        "window": timedelta(minutes=window),
    }


def _time_of_day(text: str) -> time | None:
    found = re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])", text)
    return time(int(found[1]), int(found[2])) if found else None
