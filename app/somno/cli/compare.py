"""`somno compare`: two scorings of one night, side by side."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
from rich.console import Console

from somno.analysis import comparison
from somno.analysis.options import file_options, read_files
from somno.analysis.scored import ScoredNight, source_name
from somno.core.cli.options import with_installation
from somno.core.cli.output import warn
from somno.core.installation import Installation
from somno.core.queries.nights import finished_night, load_night, overlapping_nights
from somno.features.nights.terminal.comparison import show_comparison
from somno_schemas.database import Connection
from somno_schemas.errors import SomnoError

Pair = tuple[ScoredNight, ScoredNight]


@click.command()
@click.argument("given", nargs=-1, required=True, metavar="FILE... | ID [ID]")
@click.option(
    "--reference",
    metavar="FILE",
    type=click.Path(path_type=Path, readable=False),
    help="The hypnogram to set the files against. One without a clock counts from their start.",
)
@file_options
@click.option("--json", "as_json", is_flag=True, help="Print the figures and every epoch as JSON.")
@with_installation
def compare(
    given: tuple[str, ...], reference: Path | None, as_json: bool, installation: Installation, **options: Any
) -> None:
    """Set Somno's stages beside a reference or another product's: kappa, errors and both hypnograms.

    Give a night's signals together with a lab's hypnogram or the other product's export. Or give a stored night's ID,
    to compare it with the sleeper's others of that time, or two IDs.
    """
    ids = [each for each in given if re.fullmatch("[0-9a-f]{16}", each) and not Path(each).exists()]
    if ids and (len(ids) != len(given) or len(ids) > 2):
        raise click.UsageError("give files, or the IDs of one or two stored nights")
    if reference:
        if ids:
            raise click.UsageError("--reference goes with files, not with stored nights")
        _against_reference([Path(each) for each in given], reference, as_json, options)
        return
    if ids:
        with installation.connection() as connection:
            pairs, warnings = _stored(connection, ids, options["tz"]), list[str]()
    else:
        paths = [Path(each) for each in given]
        if not (from_files := _from_files(paths, options)):
            _against_reference(paths[:-1], paths[-1], as_json, options)
            return
        pairs, warnings = from_files
    found, faults = [], []
    for first, second in pairs:
        if compared := comparison.compare(first.night, second.night):
            found.append((compared, first.zone))
        else:
            faults.append(_why_incomparable(first, second))
    if not found:
        raise SomnoError(faults[0])
    warnings = warnings + faults
    warn(*warnings)
    if as_json:
        click.echo(json.dumps({"warnings": warnings, "comparisons": [comparison.to_dict(*each) for each in found]}))
        return
    for compared, zone in found:
        show_comparison(Console(), compared, zone)


def _against_reference(paths: Sequence[Path], reference: Path, as_json: bool, options: dict[str, Any]) -> None:
    # Imported here, so that --help does not wait for numpy.
    from somno.analysis.analyze import score
    from somno.analysis.evaluation import evaluate

    analysis = score(read_files(paths, **options), own_zones=not options["tz"])
    evaluation = evaluate(analysis, reference)
    warn(*evaluation.warnings)
    if as_json:
        click.echo(json.dumps(evaluation.to_dict()))
        return
    for compared in evaluation.nights:
        show_comparison(Console(), compared, analysis.nights[0].zone)


def _from_files(paths: Sequence[Path], options: dict[str, Any]) -> tuple[list[Pair], list[str]] | None:
    """The nights that overlap. None if the last file must be lined up as the reference, since a side has no clock."""
    # Imported here, so that --help does not wait for numpy.
    from somno.analysis.analyze import score
    from somno.analysis.evaluation import is_one_hypnogram

    reading = read_files(paths, **options, labels=True)
    analysis = score(reading, own_zones=not options["tz"])
    scored = {id(each.night): each for each in analysis.nights}
    overlapping = comparison.overlapping([each.night for each in analysis.nights])
    if pairs := [(scored[id(first)], scored[id(second)]) for first, second in overlapping]:
        return pairs, analysis.warnings
    latest = {each.night.start.source: each for each in analysis.nights}
    if len(latest) < 2:
        only = "".join(f", and these are all {source_name(source)}'s" for source in latest)
        raise SomnoError(f"a comparison needs two scorings{only}: give a night's signals and another product's export")
    if reading.assumed_ms is not None and len(paths) > 1 and is_one_hypnogram(paths[-1], reading.timebase):
        return None
    nights = " and ".join(map(_describe, latest.values()))
    raise SomnoError(
        f"no two nights share any time (the last are {nights}): check the clocks with --tz and --start, "
        "or give the hypnogram with --reference if only one side has a clock"
    )


def _stored(connection: Connection, ids: Sequence[str], tz: str | None) -> list[Pair]:
    from somno.core.times import checked_zone

    zone = checked_zone(tz) if tz else None
    row, *others = (finished_night(connection, each) for each in ids)
    others = others or [each for each in overlapping_nights(connection, row) if each.source != row.source]
    if not others:
        raise SomnoError(
            f"nothing but {source_name(row.source)} has scored {row.sleeper}'s time of night {row.night}: "
            "add the other scoring with `somno replay`"
        )
    night = load_night(connection, row)
    pairs = [comparison.somno_first(night, load_night(connection, each)) for each in others]
    return [(ScoredNight(first, zone=zone), ScoredNight(second, zone=zone)) for first, second in pairs]


def _why_incomparable(first: ScoredNight, second: ScoredNight) -> str:
    for each in (first, second):
        if not any(epoch.stage for epoch in each.night.epochs):
            return f"{_describe(each)} has no stages to compare"
    return f"{_describe(first)} and {_describe(second)} have stages for no time in common"


def _describe(scored: ScoredNight) -> str:
    start = scored.night.start
    return f"{source_name(start.source)}'s night of {scored.local(start.t_ms):%Y-%m-%d %H:%M}"
