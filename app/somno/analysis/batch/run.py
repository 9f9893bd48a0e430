"""A batch from start to end: what is left to score, its progress, the pooled tables and the closing lines."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import click
from msgspec import structs

from somno.analysis.batch import bland_altman
from somno.analysis.batch.cohort import find_recordings
from somno.analysis.batch.output import CONFUSION, LIMITS, PLOT, POOLED, Output
from somno.analysis.batch.scoring import FAILED, WARNINGS, Result, Task, csv_lines, died, score_recording
from somno.analysis.batch.workers import run_all, usable_cores
from somno.analysis.comparison import FIGURES
from somno.analysis.options import parse_times
from somno.analysis.pooling import Limits, Tally, agreement_row, confusion_rows, limits
from somno.core.cli.output import warn
from somno.core.cli.progress import progress_bar
from somno.core.wording import escape_unprintable, pluralize
from somno_gateway.files.units import chosen_units
from somno_schemas.errors import SomnoError
from somno_schemas.methods import Methods


def run_batch(source: Path, folder: Path, jobs: int | None, options: dict[str, Any]) -> None:
    """Scores the recordings of a folder or a manifest into `folder`. Raises SomnoError if none could be scored."""
    _check(options)
    warnings: list[str] = []
    tasks = [
        Task(each, options | {"start": each.start or options["start"], "tz": each.tz or options["tz"]})
        for each in find_recordings(source, folder, warnings)
    ]
    warn(*warnings)
    output = Output(folder)
    with output.opened():
        keys = {task.recording.name: output.key(task) for task in tasks}
        results = _score_the_rest(tasks, keys, output, jobs or usable_cores())
        tallies = [tally for result in results for tally in result.tallies]
        pooled = agreement_row(tallies) if tallies else {}
        output.write(list(keys.values()), _pooled_files(pooled, tallies) if pooled else {})
        if not any(result.nights for result in results):
            raise SomnoError(f"no recording could be scored: {folder / FAILED} says why")
        output.keep_only(list(keys.values()))
    for line in _closing_lines(results, pooled, folder):
        click.echo(line)


def _check(options: dict[str, Any]) -> None:
    """Refuses once what would fail in every recording."""
    Methods().changed(options["methods"])
    chosen_units(options["units"])
    parse_times(options["start"], options["tz"], options["alarm"], options["window"], [])


def _score_the_rest(tasks: Sequence[Task], keys: Mapping[str, str], output: Output, jobs: int) -> list[Result]:
    """Stores what the output lacks. Returns every result without its lines, which might not all fit in memory."""
    stored = ((name, output.load(key)) for name, key in keys.items())
    results = {name: structs.replace(result, lines={}) for name, result in stored if result and not result.error}
    if results:
        click.echo(f"Already scored: {len(results):,} of {len(tasks):,}.", err=True)
    left = [task for task in tasks if task.recording.name not in results]
    try:
        with closing(run_all(score_recording, left, jobs, died)) as ended, progress_bar("Scoring") as bar:
            counter = bar.add_task("", total=len(tasks), completed=len(results))
            for task, result in ended:
                name = task.recording.name
                output.store(keys[name], result)
                results[name] = structs.replace(result, lines={})
                bar.advance(counter)
                if result.error or bar.disable:
                    outcome = f"failed: {result.error}" if result.error else pluralize(result.nights, "night")
                    line = escape_unprintable(f"[{len(results)}/{len(tasks)}] {name}: {outcome}")
                    bar.console.out(line, highlight=False)
    except KeyboardInterrupt:
        click.echo(f"\nStopped after {len(results):,} of {len(tasks):,}. The same command resumes.", err=True)
        raise
    return [results[name] for name in keys]


def _pooled_files(pooled: Mapping[str, Any], tallies: Sequence[Tally]) -> dict[str, bytes]:
    files = {
        POOLED: csv_lines([pooled.keys(), pooled.values()]).encode(),
        LIMITS: csv_lines([Limits._fields, *(limits(tallies, figure) for figure in FIGURES)]).encode(),
    }
    if any(tally.both_tell_stages for tally in tallies):
        files[CONFUSION] = csv_lines(confusion_rows(tallies)).encode()
    try:
        files[PLOT] = bland_altman.draw(tallies)
    except SomnoError as error:
        warn(f"{PLOT} is left out; {error}")
    return files


def _closing_lines(results: Sequence[Result], pooled: Mapping[str, Any], folder: Path) -> Iterator[str]:
    nights, scored = sum(each.nights for each in results), sum(each.nights > 0 for each in results)
    yield f"Wrote {pluralize(nights, 'night')} of {pluralize(scored, 'recording')} to {folder}."
    names = {"kappa": "four stages", "sleep_wake_kappa": "awake or asleep"}
    if pooled and pooled["four_stage_nights"] < pooled["nights"]:
        names["kappa"] += f", in the {pooled['four_stage_nights']:,} that have them,"
    if kappas := [f"{pooled[key]:.2f} on {name}" for key, name in names.items() if pooled.get(key) is not None]:
        yield f"Pooled over {pluralize(pooled['nights'], 'labelled night')}, kappa is {' and '.join(kappas)}."
    if others := sum(not night.by_somno for each in results for night in each.tallies):
        yield f"This includes {pluralize(others, 'night')} that Somno did not score, since the recording had stages."
    if warnings := sum(each.warnings for each in results):
        yield f"{pluralize(warnings, 'warning')}: see {folder / WARNINGS}."
    if failures := sum(bool(each.error) for each in results):
        yield f"{pluralize(failures, 'recording')} failed: see {folder / FAILED}."
