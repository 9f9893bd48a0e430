"""Agreement with reference labels, of one recording or pooled over a cohort."""

import statistics
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

from msgspec import Struct

from somno.analysis.comparison import FIGURES, Agreement, Comparison, Figures, agreement
from somno_schemas.records import STAGES, Stage
from somno_schemas.tracks import SOMNO

AGREEMENT_COLUMNS = (
    *("nights", "compared_epochs", "four_stage_nights", "four_stage_epochs", "kappa", "accuracy"),
    *("sleep_wake_kappa", "sleep_wake_accuracy", "sleep_sensitivity", "wake_specificity"),
    *(f"{figure}_error" for figure in FIGURES),
)
# Standard deviations that hold 95% of a normal distribution (Bland and Altman 1986).
_LIMIT_SD = 1.96

Label = TypeVar("Label")


class Tally(Struct):
    """What pooling needs of a compared night. `counts` holds Somno's stage, the reference's, and how many epochs."""

    counts: list[tuple[Stage, Stage, int]]
    both_tell_stages: bool
    figures: dict[str, Figures]
    by_somno: bool = True

    @classmethod
    def of(cls, night: Comparison) -> "Tally":
        """The tally of a comparison whose second night is the reference."""
        counts = [(ours, theirs, night.confusion[ours][theirs]) for ours in STAGES for theirs in STAGES]
        return cls(counts, night.both_tell_stages, night.figures, night.first.start.source == SOMNO)


class Limits(NamedTuple):
    """A figure's errors over the nights that have it: their mean, and the 95% limits of agreement."""

    figure: str
    nights: int
    bias: float | None
    sd: float | None
    lower: float | None
    upper: float | None
    mean_absolute_error: float | None


def stage_counts(nights: Sequence[Tally]) -> Counter[tuple[Stage, Stage]]:
    """The epochs by Somno's stage and the reference's, over the nights in which both tell four."""
    counts: Counter[tuple[Stage, Stage]] = Counter()
    for night in nights:
        if night.both_tell_stages:
            counts.update({(ours, theirs): count for ours, theirs, count in night.counts})
    return counts


def asleep_counts(nights: Sequence[Tally]) -> Counter[tuple[bool, bool]]:
    """The epochs of all nights, by whether Somno calls them asleep and whether the reference does."""
    counts: Counter[tuple[bool, bool]] = Counter()
    for night in nights:
        for ours, theirs, count in night.counts:
            counts[ours != "wake", theirs != "wake"] += count
    return counts


def stage_agreement(nights: Sequence[Tally]) -> Agreement | None:
    """Agreement on the four stages. None if there is no night in which both tell them."""
    pairs = list(stage_counts(nights).elements())
    return agreement(pairs) if pairs else None


def sleep_wake_agreement(nights: Sequence[Tally]) -> Agreement:
    """Agreement on awake or asleep. There must be at least one night."""
    return agreement(list(asleep_counts(nights).elements()))


def share_equal(counts: Counter[tuple[Label, Label]], label: Label, side: int) -> float | None:
    """Of the epochs with this label from Somno (side 0) or the reference (1), the share that has it from both."""
    total = sum(count for pair, count in counts.items() if pair[side] == label)
    return counts[label, label] / total if total else None


def agreement_row(nights: Sequence[Tally]) -> dict[str, Any]:
    """The `AGREEMENT_COLUMNS` over all epochs of these nights, of which there must be at least one."""
    asleep, stages, sleep_wake = asleep_counts(nights), stage_agreement(nights), sleep_wake_agreement(nights)
    cells = (
        *(len(nights), asleep.total(), sum(night.both_tell_stages for night in nights), stage_counts(nights).total()),
        *(stages and stages.kappa, stages and stages.share, sleep_wake.kappa, sleep_wake.share),
        *(share_equal(asleep, True, side=1), share_equal(asleep, False, side=1)),
        *(limits(nights, figure).bias for figure in FIGURES),
    )
    return dict(zip(AGREEMENT_COLUMNS, cells, strict=True))


def confusion_rows(nights: Sequence[Tally]) -> list[list[Any]]:
    """A header and a row for each of the reference's stages, over the nights in which both tell four."""
    counts = stage_counts(nights)
    header = ["reference", *(f"somno_{stage}" for stage in STAGES)]
    return [header, *([theirs, *(counts[ours, theirs] for ours in STAGES)] for theirs in STAGES)]


def paired(nights: Sequence[Tally], figure: str) -> list[tuple[float, float]]:
    """Somno's value and the reference's, for each night in which both have this figure."""
    both = (night.figures[figure] for night in nights)
    return [(ours, theirs) for ours, theirs, _ in both if ours is not None and theirs is not None]


def limits(nights: Sequence[Tally], figure: str) -> Limits:
    """The bias and the limits of agreement of one figure. Limits need two nights."""
    errors = [ours - theirs for ours, theirs in paired(nights, figure)]
    if not errors:
        return Limits(figure, 0, None, None, None, None, None)
    bias, absolute = statistics.fmean(errors), statistics.fmean(map(abs, errors))
    if len(errors) == 1:
        return Limits(figure, 1, bias, None, None, None, absolute)
    sd = statistics.stdev(errors)
    return Limits(figure, len(errors), bias, sd, bias - _LIMIT_SD * sd, bias + _LIMIT_SD * sd, absolute)
