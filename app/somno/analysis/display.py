"""How results show themselves in a notebook: small tables, as HTML or as text. Neither needs an extra."""

from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING, NamedTuple

from somno.analysis import tables
from somno.analysis.comparison import FIGURES
from somno.analysis.scored import ScoredNight, source_name
from somno.core.wording import pluralize

if TYPE_CHECKING:
    from somno.analysis.evaluation import Evaluation

_NIGHTS_SHOWN, _NOTES_SHOWN = 10, 10
_NIGHT_FIGURES = ("total_sleep_min", "onset_latency_min", "waso_min", "efficiency", "deep_min", "rem_min", "score")


class Table(NamedTuple):
    """A table for people. Its first row is the header."""

    title: str
    rows: Sequence[Sequence[object]]


def analysis_tables(nights: Sequence[ScoredNight]) -> list[Table]:
    """The main figures of the last nights."""
    rows: list[list[object]] = [["night", "start", "source", *_NIGHT_FIGURES]]
    for row in list(tables.night_rows(nights))[-_NIGHTS_SHOWN:]:
        start = f"{row['start']:%Y-%m-%d %H:%M}"
        rows.append([row["night"], start, source_name(row["source"]), *(row[name] for name in _NIGHT_FIGURES)])
    more = f", of which these are the last {_NIGHTS_SHOWN}" if len(nights) > _NIGHTS_SHOWN else ""
    return [Table(pluralize(len(nights), "night") + more, rows)]


def notices_of(nights: Sequence[ScoredNight]) -> list[str]:
    """What a reader must know before trusting the figures of the nights that are shown."""
    shown = list(enumerate(nights))[-_NIGHTS_SHOWN:]
    return [f"Night {number}: {notice.words}" for number, each in shown for notice in each.night.summary.notices]


def evaluation_tables(evaluation: "Evaluation") -> list[Table]:
    """The agreement, the confusion matrix and the errors."""
    agreement: list[list[object]] = [
        ["", "kappa", "accuracy"],
        ["four stages", evaluation.kappa, evaluation.accuracy],
        ["awake or asleep", evaluation.sleep_wake_kappa, evaluation.sleep_wake_accuracy],
    ]
    counts, nights = evaluation.confusion, evaluation.nights
    confusion: list[Sequence[object]] = [["", *counts], *([stage, *row.values()] for stage, row in counts.items())]
    errors: list[Sequence[object]] = [["", "mean error"], *([name, error] for name, error in evaluation.errors.items())]
    if len(nights) == 1:
        errors = [["", "somno", "reference", "error"], *([name, *nights[0].figures[name]] for name in FIGURES)]
    return [
        Table(
            f"Agreement on {pluralize(evaluation.compared_epochs, 'epoch')} of {pluralize(len(nights), 'night')}",
            agreement,
        ),
        Table("Epochs, by the reference (rows) and Somno (columns)", confusion),
        Table("Nightly figures, over those epochs", errors),
    ]


def as_html(shown: Sequence[Table], notes: Sequence[str]) -> str:
    """The tables and a list of notes, which take the notebook's own style."""

    def line(row: Sequence[object], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(_cell(value))}</{tag}>" for value in row) + "</tr>"

    parts = [
        f"<p><b>{escape(title)}</b></p><table><thead>{line(header, 'th')}</thead>"
        f"<tbody>{''.join(line(row, 'td') for row in rows)}</tbody></table>"
        for title, (header, *rows) in shown
    ]
    items = "".join(f"<li>{escape(note)}</li>" for note in _abridged(notes))
    return "".join(parts) + (f"<ul>{items}</ul>" if items else "")


def as_text(shown: Sequence[Table], notes: Sequence[str]) -> str:
    """The tables and the notes, for a prompt."""
    parts = []
    for title, rows in shown:
        cells = [list(map(_cell, row)) for row in rows]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells)
        parts.append("\n".join([title, *lines]))
    return "\n\n".join([*parts, "\n".join(_abridged(notes))]).rstrip()


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.2g}" if abs(value) < 0.1 else f"{round(value, 2):g}"
    return "-" if value is None else str(value)


def _abridged(notes: Sequence[str]) -> list[str]:
    more = [f"and {len(notes) - _NOTES_SHOWN:,} more"] if len(notes) > _NOTES_SHOWN else []
    return [*notes[:_NOTES_SHOWN], *more]
