"""`somno batch`: a cohort's recordings in, tables out."""

from pathlib import Path
from typing import Any

import click

from somno.analysis.options import file_options, goal_option


@click.command()
@click.argument("source", metavar="FOLDER_OR_MANIFEST", type=click.Path(path_type=Path, readable=False))
@click.option(
    "--output",
    "-o",
    metavar="DIR",
    required=True,
    type=click.Path(path_type=Path, readable=False),
    help="The folder for the tables.",
)
@click.option(
    "--jobs", "-j", metavar="N", type=click.IntRange(1), help="How many to score at once.  [default: one on each core]"
)
@file_options
@goal_option
def batch(source: Path, output: Path, jobs: int | None, **options: Any) -> None:
    """Score a cohort into nights.csv and epochs.csv, and list what could not be read in failed.csv.

    In a folder, each file, WFDB record or subfolder is one recording. A manifest is a CSV file with the columns
    recording and file, and optionally labels, start and tz. Labels add agreement tables and a Bland-Altman plot.

    Run the command again to resume: only what is new, has changed or has failed is scored.
    """
    # Imported here, so that --help does not wait for numpy.
    from somno.analysis.batch.run import run_batch

    run_batch(source, output, jobs, options)
