"""Nights drawn with matplotlib, which is imported only when something is drawn."""

from collections.abc import Sequence
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from somno.analysis.comparison import Comparison
from somno.analysis.scored import STAGE_COLOURS, ScoredNight, source_name, stage_names
from somno.analysis.tables import from_extra
from somno.core.wording import pluralize
from somno_schemas.durations import duration
from somno_schemas.errors import SomnoError
from somno_schemas.night import Night, NightEpoch
from somno_schemas.records import STAGES
from somno_schemas.samples import EPOCH_MS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Item = TypeVar("Item")

_LINE, _GAP = "#555566", "#e8e8ec"
_SIGNALS = {
    "heart_rate": "Heart rate\n(bpm)",
    "movement": "Movement",
    "breath_rate": "Breaths\na minute",
    "spo2": "Oxygen\n(%)",
    "snore_s": "Snoring\n(s)",
}
_WIDTH_IN, _LANE_IN = 10, 0.95


def chosen(nights: Sequence[Item], number: int) -> Item:
    """The night of this number, or an error that says which there are."""
    if not nights:
        raise SomnoError("there is no night to draw; the warnings say why")
    if not isinstance(number, int | np.integer) or not -len(nights) <= number < len(nights):
        raise SomnoError(f"there is no night {number!r}: choose from 0 to {len(nights) - 1}")
    return nights[number]


def plot_night(scored: ScoredNight) -> "Figure":
    """The hypnogram, the stages' probabilities and each measured signal, over one axis of time."""
    night, epochs = scored.night, scored.night.epochs
    if not epochs:
        raise SomnoError(f"{source_name(night.start.source)} gave only totals for this night; see to_frames()")
    signals = {label: np.array([getattr(each, name) for each in epochs], float) for name, label in _SIGNALS.items()}
    signals = {label: values for label, values in signals.items() if np.isfinite(values).any()}
    has_probabilities = any(scored.probabilities)
    edges = _edges(scored, night.start.t_ms, len(epochs))
    figure, (top, *lanes) = _figure([2] + [1] * (has_probabilities + len(signals)), edges)
    _draw_hypnogram(top, edges, epochs, night)
    slept = night.summary.total_sleep_min
    asleep = "no sleep scored" if slept is None else f"{duration(slept)} asleep"
    top.set_title(f"{source_name(night.start.source)}, from {edges[0]:%Y-%m-%d %H:%M}: {asleep}", loc="left")
    if scored.alarm:
        top.axvline(scored.local(scored.alarm.t_ms), color="crimson", linestyle="--", linewidth=1, label="Alarm")
    if has_probabilities:
        _draw_probabilities(lanes.pop(0), edges, scored.probabilities)
    for axes, (label, values) in zip(lanes, signals.items(), strict=True):
        axes.stairs(values, edges, baseline=None, color=_LINE, linewidth=0.8)
        axes.set_ylabel(label)
    _add_legend(figure)
    return figure


def plot_comparison(compared: Comparison) -> "Figure":
    """Both hypnograms over the time that they share."""
    edges = _edges(ScoredNight(compared.first), compared.start_ms, len(compared.epochs))
    figure, lanes = _figure([2, 2], edges)
    sides = zip(lanes, zip(*compared.epochs, strict=True), (compared.first, compared.second), strict=True)
    for (axes, epochs, night), name in zip(sides, (source_name(compared.first.start.source), "Reference"), strict=True):
        _draw_hypnogram(axes, edges, epochs, night)
        axes.set_ylabel(name)
    on, agreed = (
        ("four stages", compared.stages) if compared.both_tell_stages else ("awake or asleep", compared.sleep_wake)
    )
    kappa = "undefined" if agreed.kappa is None else f"{agreed.kappa:.2f}"
    lanes[0].set_title(
        f"κ {kappa} on {on}; {agreed.share:.0%} of {pluralize(compared.compared, 'epoch')} agree", loc="left"
    )
    _add_legend(figure)
    return figure


def _edges(scored: ScoredNight, start_ms: int, epochs: int) -> list[datetime]:
    return [scored.local(start_ms + number * EPOCH_MS) for number in range(epochs + 1)]


def _figure(heights: list[int], edges: list[datetime]) -> tuple["Figure", list[Any]]:
    pyplot, dates = from_extra("matplotlib.pyplot"), from_extra("matplotlib.dates")
    size = (_WIDTH_IN, 0.6 + _LANE_IN * sum(heights))
    figure, grid = pyplot.subplots(
        len(heights), sharex=True, squeeze=False, height_ratios=heights, figsize=size, layout="constrained"
    )
    lanes, zone = list(grid[:, 0]), edges[0].tzinfo
    lanes[0].set_xlim(edges[0], edges[-1])
    lanes[0].xaxis.set_major_locator(dates.AutoDateLocator(tz=zone))
    lanes[0].xaxis.set_major_formatter(dates.DateFormatter("%H:%M", tz=zone))
    for axes in lanes:
        axes.spines[["top", "right"]].set_visible(False)
    figure.align_ylabels()
    if "inline" in pyplot.get_backend():
        figure._ipython_display_ = partial(_show_once, figure)
    return figure, lanes


def _show_once(figure: Any) -> None:
    """Jupyter shows a cell's last value, and then every open figure. Closing this one keeps it from showing twice."""
    del figure._ipython_display_
    from_extra("matplotlib.pyplot").close(figure)
    from_extra("IPython.display").display(figure)


def _draw_hypnogram(axes: Any, edges: list[datetime], epochs: Sequence[NightEpoch], night: Night) -> None:
    names = stage_names(night.summary.stage_min or STAGES)
    rows = {stage: row for row, stage in enumerate(names)}
    levels = np.array([rows.get(each.stage) if each.stage else None for each in epochs], float)
    axes.stairs(levels, edges, baseline=None, color="#b8b8c4", linewidth=0.6)
    for stage, row in rows.items():
        _draw_runs(axes, edges, levels == row, row - 0.25, row + 0.25, color=STAGE_COLOURS[stage], zorder=2)
    if (gaps := np.isnan(levels)).any():
        _draw_runs(axes, edges, gaps, -0.5, len(rows) - 0.5, color=_GAP, zorder=0, label="No stage")
    axes.set_yticks(list(rows.values()), list(names.values()))
    axes.set_ylim(len(rows) - 0.5, -0.5)


def _draw_runs(axes: Any, edges: list[datetime], where: Any, low: float, high: float, **style: Any) -> None:
    axes.stairs(np.where(where, high, low), edges, baseline=low, fill=True, linewidth=0, **style)


def _draw_probabilities(axes: Any, edges: list[datetime], probabilities: Sequence[tuple[float, ...]]) -> None:
    rows = [[*each, *[0.0] * (len(STAGES) - len(each))] for each in probabilities]
    by_stage = dict(zip(STAGES, np.transpose([*rows, rows[-1]]), strict=True))
    upwards = list(reversed(stage_names(STAGES)))
    colours = [STAGE_COLOURS[stage] for stage in upwards]
    axes.stackplot(edges, [by_stage[stage] for stage in upwards], colors=colours, step="post", linewidth=0)
    axes.set(ylim=(0, 1), yticks=(0, 1), ylabel="Probability")


def _add_legend(figure: "Figure") -> None:
    entries = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        figure.legend(
            entries.values(), entries.keys(), loc="upper right", ncols=len(entries), frameon=False, borderaxespad=0
        )
