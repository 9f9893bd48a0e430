"""`somno analyze`: files in, scored nights out."""

import json
from datetime import timedelta
from pathlib import Path
from typing import Any

import click

from somno.analysis.options import file_options, goal_option, read_files
from somno.core.cli.output import warn


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...", type=click.Path(path_type=Path, readable=False))
@file_options
@goal_option
@click.option("--json", "as_json", is_flag=True, help="Print every epoch as JSON instead of a summary.")
@click.option(
    "--report",
    metavar="FILE",
    type=click.Path(path_type=Path, readable=False),
    help="Also write the nights' charts and scores as one self-contained page.",
)
def analyze(
    files: tuple[Path, ...], goal: timedelta | None, as_json: bool, report: Path | None, **options: Any
) -> None:
    """Score recorded nights from files, with no broker or database.

    Files that overlap in time are one night. A gap of over two hours starts another. Nights that
    another product has scored keep their stages.
    """
    # Imported here, so that --help does not wait for numpy.
    from somno.analysis.analyze import score
    from somno.features.nights.report import check_destination, save_report
    from somno.features.nights.terminal.summary import show_nights
    from somno.features.nights.view import views_of

    if report:
        check_destination(report)
    reading = read_files(files, **options)
    analysis = score(reading, own_zones=not options["tz"], goal=goal)
    warn(*analysis.warnings)
    if report:
        save_report(report, views_of(analysis.nights, reading.nights), analysis.warnings)
        click.echo(f"The report is in {report}.", err=True)
    if as_json:
        click.echo(json.dumps(analysis.to_dict(), allow_nan=False))
        return
    show_nights(analysis.nights)
