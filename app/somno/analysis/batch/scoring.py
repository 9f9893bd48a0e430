"""What a worker does: scores one recording, and writes out its rows, so that the parent only has to join them."""

import csv
import io
import traceback
from collections.abc import Iterable, Sequence
from contextlib import redirect_stderr
from datetime import date, datetime
from pathlib import Path
from typing import Any, NamedTuple

from msgspec import Struct

from somno.analysis import tables
from somno.analysis.batch.cohort import Recording
from somno.analysis.options import read_files
from somno.analysis.pooling import AGREEMENT_COLUMNS, Tally, agreement_row
from somno.analysis.reading import ZonedReading
from somno.analysis.scored import ScoredNight
from somno.core.cli.exhaustion import NO_MEMORY
from somno_schemas.clock import DAY_MS
from somno_schemas.errors import SomnoError, first_line
from somno_schemas.samples import EPOCH_MS

NIGHTS, EPOCHS, WARNINGS, FAILED = "nights.csv", "epochs.csv", "warnings.csv", "failed.csv"
AGREEMENT, FIGURES = "agreement.csv", "figures.csv"
HEADERS = {
    NIGHTS: ["recording", *tables.NIGHT_COLUMNS, "elapsed_s"],
    EPOCHS: ["recording", *tables.EPOCH_COLUMNS, "elapsed_s"],
    WARNINGS: ["recording", "warning"],
    FAILED: ["recording", "files", "error"],
    AGREEMENT: ["recording", *AGREEMENT_COLUMNS],
    FIGURES: ["recording", "night", "figure", "somno", "reference", "error"],
}
# What means nothing without a clock.
_CLOCK_COLUMNS = ("start", "end", "time", "alarm", "nap")
# A night that begins this close to an assumed time was counted from it.
_LONGEST_UNDATED_MS = 365 * DAY_MS
# EDF's stand-in for a date that was removed, and how long such a recording may run.
_ANONYMOUS_DATE, _ANONYMOUS_DAYS = date(1985, 1, 1), 31
# Marks the warning about an assumed time, which is needed only to explain another warning that shows that time.
_ASSUMED_TIME, _ASSUMED_MONTH = ": no clock time, so the recording is taken to begin on", " 2000-01-"
_DECIMALS = 6


class Task(NamedTuple):
    """A recording, and its options: those of `read_files`, and the sleep goal."""

    recording: Recording
    options: dict[str, Any]


class Result(Struct):
    """A recording's lines of each CSV file, by the file's name. With an `error`, some or all are missing."""

    lines: dict[str, str] = {}
    nights: int = 0
    warnings: int = 0
    tallies: list[Tally] = []
    error: str = ""


def score_recording(task: Task) -> Result:
    """Scores a recording, and compares it with its labels. Whatever goes wrong becomes the result's error."""
    result, recording = Result(), task.recording
    try:
        # A reader's own progress bar would garble the batch's.
        with redirect_stderr(io.StringIO()):
            _score(task, result)
    except SomnoError as error:
        problem = str(error)
    except MemoryError:
        problem = NO_MEMORY
    except Exception as error:
        traceback.print_exc()
        problem = f"a fault in Somno ({type(error).__name__}: {first_line(error)})"
    else:
        return result
    if result.nights and recording.labels:
        return _with_error(result, recording.name, [recording.labels], f"scored, but not compared: {problem}")
    return _with_error(result, recording.name, recording.paths, problem)


def died(task: Task, cause: str) -> Result:
    """The result of a recording whose worker died each time."""
    problem = f"the process that scored it died twice ({cause}); it may need more memory"
    return _with_error(Result(), task.recording.name, task.recording.paths, problem)


def csv_lines(rows: Iterable[Iterable[Any]]) -> str:
    """Rows as CSV text: times in ISO 8601, and an empty cell for what is unknown."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return _as_utf8(text.getvalue())


def _as_utf8(text: str) -> str:
    """Escapes the bytes of a file's name that are not UTF-8."""
    return text.encode(errors="backslashreplace").decode()


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return round(float(value), _DECIMALS) if value == value else None
    return value.isoformat() if isinstance(value, datetime) else value


def _with_error(result: Result, name: str, files: Sequence[Path], problem: str) -> Result:
    result.error = _as_utf8(" ".join(problem.splitlines()))
    result.lines[FAILED] = csv_lines([[name, "; ".join(map(str, files)), result.error]])
    return result


def _score(task: Task, result: Result) -> None:
    """Fills the result step by step, so that faulty labels do not cost the nights."""
    # Imported here, since the parent needs no agents.
    from somno.analysis.analyze import score
    from somno.analysis.evaluation import evaluate

    name, labels = task.recording.name, task.recording.labels
    options = dict(task.options)
    goal = options.pop("goal")
    reading = read_files(task.recording.paths, **options)
    analysis = score(reading, own_zones=not options["tz"], goal=goal)
    _set_warnings(result, name, analysis.warnings)
    if not analysis.nights:
        raise SomnoError("; ".join(["no night was found", *analysis.warnings[-1:]]))
    result.lines |= _tables(name, analysis.nights, reading)
    result.nights = len(analysis.nights)
    if labels:
        evaluation = evaluate(analysis, labels)
        _set_warnings(result, name, evaluation.warnings)
        result.tallies = list(map(Tally.of, evaluation.nights))
        numbers = {id(each.night): number for number, each in enumerate(analysis.nights)}
        result.lines[AGREEMENT] = csv_lines([[name, *agreement_row(result.tallies).values()]])
        result.lines[FIGURES] = csv_lines(
            [name, numbers[id(night.first)], figure, *values]
            for night in evaluation.nights
            for figure, values in night.figures.items()
        )


def _set_warnings(result: Result, name: str, warnings: Sequence[str]) -> None:
    kept = [each for each in warnings if _ASSUMED_TIME not in each]
    if any(_ASSUMED_MONTH in each for each in kept):
        kept = list(warnings)
    result.lines[WARNINGS], result.warnings = csv_lines([name, each] for each in kept), len(kept)


def _tables(name: str, nights: Sequence[ScoredNight], reading: ZonedReading) -> dict[str, str]:
    blanks = [{} if _has_clock(each, reading) else dict.fromkeys(_CLOCK_COLUMNS) for each in nights]

    def cells(row: tables.Row, file: str) -> list[Any]:
        t_ms = nights[row["night"]].night.start.t_ms + row.get("epoch", 0) * EPOCH_MS
        zero_ms = reading.assumed_ms if blanks[row["night"]] and reading.assumed_ms else reading.timebase.zero_ms
        row |= {"recording": name, "elapsed_s": (t_ms - zero_ms) / 1000, **blanks[row["night"]]}
        return [row[column] for column in HEADERS[file]]

    return {
        NIGHTS: csv_lines(cells(row, NIGHTS) for row in tables.night_rows(nights)),
        EPOCHS: csv_lines(cells(row, EPOCHS) for row in tables.epoch_rows(nights)),
    }


def _has_clock(scored: ScoredNight, reading: ZonedReading) -> bool:
    """Whether a night's date comes from its files or from the user, and is no stand-in."""
    start_ms = scored.night.start.t_ms
    is_assumed = reading.assumed_ms is not None and abs(start_ms - reading.assumed_ms) < _LONGEST_UNDATED_MS
    return not is_assumed and not 0 <= (scored.local(start_ms).date() - _ANONYMOUS_DATE).days < _ANONYMOUS_DAYS
