"""How far two scorings of one night agree, epoch by epoch. Neither is taken for the truth."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property
from typing import Any, NamedTuple

from somno.analysis.scored import ScoredNight
from somno_schemas.night import Night, NightEpoch
from somno_schemas.records import STAGES, Stage
from somno_schemas.samples import EPOCH_MS
from somno_schemas.tracks import SOMNO

Confusion = dict[Stage, dict[Stage, int]]

_OF_SLEEP = ("total_sleep_min", "efficiency", "onset_latency_min", "waso_min", "wakings")
FIGURES = (*_OF_SLEEP, *(f"{stage}_min" for stage in STAGES), "rem_latency_min")


class Figures(NamedTuple):
    """One nightly figure by both scorings, and the first less the second. None where a side cannot show it."""

    first: float | None
    second: float | None
    error: float | None


@dataclass(frozen=True)
class Agreement:
    """How far two scorings agree: the `share` of equal epochs, and Cohen's `kappa`.

    Kappa is None where it is undefined, because both gave every epoch the same label.
    """

    share: float
    kappa: float | None


@dataclass(frozen=True)
class Comparison:
    """Two scorings of one night, paired epoch by epoch from `start_ms` over the time that they share.

    The figures count only the `compared` epochs, to which both gave a stage. `confusion[a][b]` is how many of those the
    first called `a` and the second `b`.
    """

    first: Night
    second: Night
    start_ms: int
    epochs: list[tuple[NightEpoch, NightEpoch]]
    compared: int
    stages: Agreement
    sleep_wake: Agreement
    confusion: Confusion

    @property
    def both_tell_stages(self) -> bool:
        """Whether both have REM sleep among their stages.

        If one tells only awake from asleep, `stages` would count the other's deep and REM sleep against it.
        """
        return all("rem" in night.summary.stage_min for night in (self.first, self.second))

    @cached_property
    def figures(self) -> dict[str, Figures]:
        """Each of `FIGURES`, by the same rules for both sides and over the compared epochs alone."""
        pairs = [(a.stage, b.stage) if a.stage and b.stage else (None, None) for a, b in self.epochs]
        sides = zip(zip(*pairs, strict=True), (self.first, self.second), strict=True)
        ones, others = (_figures(stages, night) for stages, night in sides)
        if not self.both_tell_stages:
            # On one side, light sleep is then all sleep.
            ones["light_min"] = others["light_min"] = None
        values = ((name, ones[name], others[name]) for name in FIGURES)
        return {name: Figures(a, b, None if a is None or b is None else round(a - b, 4)) for name, a, b in values}


def compare(first: Night, second: Night) -> Comparison | None:
    """Pairs each epoch with the other night's nearest, and measures agreement. None if no pair has two stages."""
    shift = epoch_offset(first, second)
    epochs = list(zip(first.epochs[max(shift, 0) :], second.epochs[max(-shift, 0) :], strict=False))
    staged = _staged(epochs)
    if not staged:
        return None
    counts = Counter(staged)
    return Comparison(
        first=first,
        second=second,
        start_ms=first.start.t_ms + max(shift, 0) * EPOCH_MS,
        epochs=epochs,
        compared=len(staged),
        stages=agreement(staged),
        sleep_wake=agreement([(one == "wake", other == "wake") for one, other in staged]),
        confusion={one: {other: counts[one, other] for other in STAGES} for one in STAGES},
    )


def epoch_offset(first: Night, second: Night) -> int:
    """How many epochs after the first night's start the second starts, to the nearest."""
    return nearest_epochs(second.start.t_ms - first.start.t_ms)


def nearest_epochs(span_ms: int) -> int:
    """The whole number of epochs that is nearest to a span."""
    return (span_ms + EPOCH_MS // 2) // EPOCH_MS


def overlapping(nights: Sequence[Night]) -> Iterator[tuple[Night, Night]]:
    """Each pair of nights that overlap and come from different sources, in order of time and with Somno's first."""
    ongoing: list[Night] = []
    for night in sorted(nights, key=lambda each: each.start.t_ms):
        ongoing = [earlier for earlier in ongoing if earlier.end_ms > night.start.t_ms]
        for earlier in ongoing:
            if earlier.start.source != night.start.source:
                yield somno_first(earlier, night)
        ongoing.append(night)


def somno_first(one: Night, other: Night) -> tuple[Night, Night]:
    """The two nights, with the one that Somno scored first."""
    return (other, one) if other.start.source == SOMNO != one.start.source else (one, other)


def to_dict(comparison: Comparison, zone: tzinfo | None) -> dict[str, Any]:
    """Plain data that `json.dumps` accepts, with times in `zone` or else in the first night's."""
    local = ScoredNight(comparison.first, zone=zone).local
    nights = {"first": comparison.first, "second": comparison.second}
    return {
        **{
            side: {
                "source": night.start.source,
                "start": local(night.start.t_ms).isoformat(),
                "end": local(night.end_ms).isoformat(),
                "total_sleep_min": night.summary.total_sleep_min,
            }
            for side, night in nights.items()
        },
        "compared_epochs": comparison.compared,
        "stage_agreement": comparison.stages.share,
        "stage_kappa": comparison.stages.kappa,
        "sleep_wake_agreement": comparison.sleep_wake.share,
        "sleep_wake_kappa": comparison.sleep_wake.kappa,
        "confusion": comparison.confusion,
        "confusion_axes": {"rows": comparison.first.start.source, "columns": comparison.second.start.source},
        "figures": {name: figures._asdict() for name, figures in comparison.figures.items()},
        "epochs": [
            {"time": local(comparison.start_ms + n * EPOCH_MS).isoformat(), "first": one.stage, "second": other.stage}
            for n, (one, other) in enumerate(comparison.epochs)
        ],
    }


def _staged(epochs: Sequence[tuple[NightEpoch, NightEpoch]]) -> list[tuple[Stage, Stage]]:
    return [(one.stage, other.stage) for one, other in epochs if one.stage and other.stage]


def _figures(stages: Sequence[Stage | None], night: Night) -> dict[str, float | None]:
    # Imported here, so that --help does not wait for numpy.
    from somno_agents.scoring.summary import summarise

    epochs = [NightEpoch("present", stage) if stage else NightEpoch() for stage in stages]
    summary = summarise(epochs, supported_stages=night.summary.stage_min)
    minutes = {f"{stage}_min": summary.stage_min.get(stage) for stage in STAGES}
    return {name: minutes[name] if name in minutes else getattr(summary, name) for name in FIGURES}


def agreement(pairs: Sequence[tuple[Hashable, Hashable]]) -> Agreement:
    """How far pairs of labels agree. There must be at least one."""
    # Not scikit-learn's cohen_kappa_score, which takes seconds to import. A test compares the two.
    total, same = len(pairs), sum(one == other for one, other in pairs)
    ones, others = Counter(one for one, _ in pairs), Counter(other for _, other in pairs)
    by_chance = sum(count * others[label] for label, count in ones.items())
    kappa = (total * same - by_chance) / (total**2 - by_chance) if by_chance < total**2 else None
    return Agreement(same / total, kappa)
