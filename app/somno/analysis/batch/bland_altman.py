"""The Bland-Altman plot of a cohort: each night's error against the mean of both values."""

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from somno.analysis.pooling import Tally, limits, paired
from somno.analysis.tables import from_extra
from somno.core.wording import pluralize

# Figure: (title, factor to the title's unit).
_PANELS = {
    "total_sleep_min": ("Total sleep (min)", 1),
    "efficiency": ("Efficiency (%)", 100),
    "onset_latency_min": ("Onset latency (min)", 1),
    "waso_min": ("Awake after onset (min)", 1),
    "light_min": ("Light sleep (min)", 1),
    "deep_min": ("Deep sleep (min)", 1),
    "rem_min": ("REM sleep (min)", 1),
    "rem_latency_min": ("REM latency (min)", 1),
}
_COLUMNS, _PANEL_IN, _DPI = 4, 3.5, 130
_POINT, _LINE = "#37368f", "#b3541e"


def draw(nights: Sequence[Tally]) -> bytes:
    """A PNG picture with a panel for each figure that some night has. Without matplotlib, raises SomnoError."""
    shown = [name for name in _PANELS if paired(nights, name)]
    rows = max(1, math.ceil(len(shown) / _COLUMNS))
    size = (_PANEL_IN * _COLUMNS, _PANEL_IN * rows + 0.5)
    figure = from_extra("matplotlib.figure").Figure(figsize=size, layout="constrained")
    for number, name in enumerate(shown, 1):
        _draw_panel(figure.add_subplot(rows, _COLUMNS, number), nights, name)
    figure.suptitle("Each point is a night. The solid line is the bias, and the dashed lines are the 95% limits.")
    figure.supxlabel("Mean of Somno and the reference")
    figure.supylabel("Somno minus the reference")
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=_DPI)
    return picture.getvalue()


def _draw_panel(axes: Any, nights: Sequence[Tally], name: str) -> None:
    (title, factor), found = _PANELS[name], limits(nights, name)
    ours, theirs = factor * np.transpose(paired(nights, name))
    axes.axhline(0, color="#c8c8d0", linewidth=0.8)
    axes.scatter((ours + theirs) / 2, ours - theirs, s=18, color=_POINT, alpha=0.7, linewidths=0, zorder=3)
    for value, style in ((found.bias, "-"), (found.lower, "--"), (found.upper, "--")):
        if value is not None:
            axes.axhline(factor * value, color=_LINE, linestyle=style, linewidth=1)
            label = f" {factor * value:+.1f}".replace("-", "−")
            axes.text(1, factor * value, label, transform=axes.get_yaxis_transform(), va="center", color=_LINE)
    axes.set_title(f"{title}, {pluralize(found.nights, 'night')}", loc="left", fontsize="medium")
    axes.spines[["top", "right"]].set_visible(False)
