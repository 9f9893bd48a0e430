"""`somno.compare`: an analysis set against a reference hypnogram, such as a sleep lab's."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from somno.analysis import comparison, display, plots, pooling, tables
from somno.analysis.analyze import Analysis, analyze
from somno.analysis.comparison import Comparison, Confusion
from somno.analysis.frames import Source, as_paths, has_times
from somno.analysis.importing import to_nights
from somno.analysis.reading import Timebase
from somno.analysis.scored import ScoredNight
from somno.core.wording import pluralize
from somno_gateway.files import plain_csv
from somno_gateway.files.file import load
from somno_gateway.files.format import Contents, Context, ReadOptions
from somno_gateway.files.recognition import recognise
from somno_gateway.files.scored import stage_table
from somno_gateway.imported import ImportedNight
from somno_schemas.errors import SomnoError
from somno_schemas.night import Night, NightEpoch
from somno_schemas.records import STAGES, Stage
from somno_schemas.samples import EPOCH_MS
from somno_schemas.tracks import SOMNO
from somno_schemas.wire import to_datetime

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

Reference: TypeAlias = "Source | Sequence[str | None]"

FIGURE_COLUMNS: tables.Columns = {"night": int, "figure": str, "somno": float, "reference": float, "error": float}


@dataclass(frozen=True, repr=False)
class Evaluation:
    """How far scored nights agree with a reference, pooled over the epochs that both staged.

    In each of `nights`, the reference is `second`. Several evaluations are pooled by making one of all their nights.
    """

    nights: list[Comparison]
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not self.nights:
            raise SomnoError("an Evaluation needs at least one compared night")

    @property
    def compared_epochs(self) -> int:
        """How many epochs both staged."""
        return sum(night.compared for night in self.nights)

    @property
    def kappa(self) -> float | None:
        """Cohen's kappa on the four stages. None if a side tells only awake from asleep, or if it is undefined."""
        return self._stages.kappa if self._stages else None

    @property
    def accuracy(self) -> float | None:
        """The share of epochs with the same of the four stages. None if a side tells only awake from asleep."""
        return self._stages.share if self._stages else None

    @property
    def sleep_wake_kappa(self) -> float | None:
        """Cohen's kappa on awake or asleep. None if it is undefined."""
        return self._sleep_wake.kappa

    @property
    def sleep_wake_accuracy(self) -> float:
        """The share of epochs that both call awake, or both asleep."""
        return self._sleep_wake.share

    @property
    def confusion(self) -> Confusion:
        """`confusion[a][b]` is how many epochs the reference calls `a` and Somno calls `b`."""
        return {a: {b: sum(night.confusion[b][a] for night in self.nights) for b in STAGES} for a in STAGES}

    @property
    def sensitivity(self) -> dict[Stage, float | None]:
        """Of the reference's epochs of each stage, the share that Somno gave the same."""
        return {stage: self._share_equal(stage, side=1) for stage in STAGES}

    @property
    def precision(self) -> dict[Stage, float | None]:
        """Of Somno's epochs of each stage, the share that the reference gave the same."""
        return {stage: self._share_equal(stage, side=0) for stage in STAGES}

    @property
    def errors(self) -> dict[str, float | None]:
        """Each nightly figure less the reference's. Of several nights, the mean over those where both have it."""
        biases = {name: pooling.limits(self._tallies, name).bias for name in comparison.FIGURES}
        return {name: None if bias is None else round(bias, 4) for name, bias in biases.items()}

    def figure_rows(self) -> list[tables.Row]:
        """A row of `FIGURE_COLUMNS` for each figure of each night."""
        return [
            dict(zip(FIGURE_COLUMNS, (number, name, *values), strict=True))
            for number, night in enumerate(self.nights)
            for name, values in night.figures.items()
        ]

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `json.dumps` accepts."""
        pooled = "compared_epochs", "kappa", "accuracy", "sleep_wake_kappa", "sleep_wake_accuracy", "errors"
        return {
            "warnings": list(self.warnings),
            **{name: getattr(self, name) for name in pooled},
            "sensitivity": self.sensitivity,
            "precision": self.precision,
            "confusion_by_reference": self.confusion,
            "comparisons": [comparison.to_dict(night, None) for night in self.nights],
        }

    def to_frames(self) -> tuple["DataFrame", "DataFrame"]:
        """Two pandas data frames, `(figures, confusion)`. Needs `somno[notebook]`."""
        confusion = tables.from_extra("pandas").DataFrame.from_dict(self.confusion, orient="index")
        figures = tables.to_frame(self.figure_rows(), FIGURE_COLUMNS)
        return figures, confusion.rename_axis(index="reference", columns="somno")

    def plot(self, night: int = -1) -> "Figure":
        """Draws both hypnograms of a night, by default the last. Needs `somno[notebook]`."""
        return plots.plot_comparison(plots.chosen(self.nights, night))

    def __repr__(self) -> str:
        return display.as_text(display.evaluation_tables(self), self.warnings)

    def _repr_html_(self) -> str:
        return display.as_html(display.evaluation_tables(self), self.warnings)

    def _share_equal(self, stage: Stage, side: int) -> float | None:
        if stage == "wake":
            return pooling.share_equal(pooling.asleep_counts(self._tallies), False, side)
        return pooling.share_equal(pooling.stage_counts(self._tallies), stage, side)

    @cached_property
    def _tallies(self) -> list[pooling.Tally]:
        return list(map(pooling.Tally.of, self.nights))

    @cached_property
    def _stages(self) -> comparison.Agreement | None:
        return pooling.stage_agreement(self._tallies)

    @cached_property
    def _sleep_wake(self) -> comparison.Agreement:
        return pooling.sleep_wake_agreement(self._tallies)


def compare(*sources: "Source | Analysis", reference: "Reference | None" = None, **options: Any) -> Evaluation:
    """Scores a recording, and sets it against a reference hypnogram.

    Args:
        sources: What `analyze` takes, or its result. Without `reference`, the last one is the reference.
        reference: A file of stages, a table with the columns `time` and `stage`, or a list with a stage for every 30
            seconds. One without a clock counts from the recording's second 0.
        options: Those of `analyze`.

    Raises:
        SomnoError: A file or an argument cannot be used, or the two have stages for no time in common.
    """
    if reference is None:
        if len(sources) < 2:
            raise SomnoError('give a recording and its reference, as compare("night.csv", reference="stages.csv")')
        sources, reference = sources[:-1], sources[-1]
    analysis = next((each for each in sources if isinstance(each, Analysis)), None)
    if analysis and (options or len(sources) > 1):
        raise SomnoError("an Analysis is compared as it is: give all files and options to analyze")
    return evaluate(analysis or analyze(*sources, **options), reference)


def evaluate(analysis: Analysis, reference: Reference) -> Evaluation:
    """Compares Somno's nights, or else another product's, with the reference's nights of the same time."""
    scored = [each for each in analysis.nights if each.night.start.source == SOMNO] or analysis.nights
    if not scored:
        raise SomnoError("; ".join(["the recording holds no night to compare", *analysis.warnings[-1:]]))
    imported, warnings = _read_reference(reference, analysis.timebase)
    for each in scored:
        imported = _joined_within(each.night, imported)
    references = to_nights(imported, "reference", "sleeper", scored[0].night.start.zone, revision=1)
    pairs = ((each.night, other) for each in scored for other in references)
    nights = [found for pair in pairs if (found := comparison.compare(*pair))]
    if not nights:
        raise SomnoError(_why_incomparable(scored, references))
    if (source := nights[0].first.start.source) != SOMNO:
        warnings.append(f"Somno scored nothing: the stages that the recording came with are compared ({source})")
    labelled = sum(bool(epoch.stage) for night in references for epoch in night.epochs)
    if (left_out := labelled - sum(night.compared for night in nights)) > 0:
        warnings.append(
            f"left out, since only the reference has a stage: {pluralize(left_out, 'epoch')} of {labelled:,}"
        )
    return Evaluation(nights, list(dict.fromkeys(analysis.warnings + warnings)))


def _joined_within(night: Night, references: list[ImportedNight]) -> list[ImportedNight]:
    """Makes one reference of those that a long gap has parted within this night, so that the night counts once."""
    joined: list[ImportedNight] = []
    for later in sorted(references, key=lambda each: (each.source, each.start_ms)):
        if joined and (earlier := joined[-1]).source == later.source:
            gap = comparison.nearest_epochs(later.start_ms - earlier.start_ms) - len(earlier.epochs)
            if gap >= 0 and night.start.t_ms < earlier.end_ms and later.start_ms < night.end_ms:
                epochs = [*earlier.epochs, *[NightEpoch()] * gap, *later.epochs]
                joined[-1] = ImportedNight(earlier.source, earlier.start_ms, later.end_ms, epochs, earlier.zone)
                continue
        joined.append(later)
    return joined


def is_one_hypnogram(path: Path, timebase: Timebase) -> bool:
    """Whether a file holds the stages of just one night, so that it can be lined up with a recording by its start."""
    found = _hypnograms(path, Context(ReadOptions(timebase.start, timebase.tz, timebase.day_first, labels=True)))
    return sum(len(each.scored) for each in found) == 1


def _read_reference(reference: Reference, timebase: Timebase) -> tuple[list[ImportedNight], list[str]]:
    """The reference's nights on the recording's clock, and what was assumed to put them there."""
    with as_paths([_as_source(reference)], "reference") as (given,):
        path = Path(given)
        context = Context(ReadOptions(timebase.start, timebase.tz, timebase.day_first, labels=True))
        found = _hypnograms(path, context)
        if timebase.basis != "start" and not all(each.dated for each in found):
            context = Context(replace(context.options, start=to_datetime(timebase.zero_ms)))
            found = _hypnograms(path, context)
    nights = [night for each in found for night in each.scored if night.epochs]
    if not nights:
        raise SomnoError(f"{path.name}: holds no sleep stages, so it cannot be the reference")
    has_clock = all(each.dated for each in found)
    if has_clock and timebase.basis == "assumed":
        begins_ms = min(each.begins_ms or each.scored[0].start_ms for each in found)
        shift_ms = timebase.zero_ms - begins_ms
        nights = [replace(it, start_ms=it.start_ms + shift_ms, end_ms=it.end_ms + shift_ms) for it in nights]
        context.warnings.append(f"{path.name}: is taken to begin at the recording's second 0; --start sets that time")
    elif not has_clock and timebase.basis == "clock":
        context.warnings.append(
            f"{path.name}: no clock time, so it counts from the first sample; --start sets the time"
        )
    return nights, context.warnings


def _hypnograms(path: Path, context: Context) -> list[Contents]:
    """What holds scored nights. A plain table with both signals and stages is otherwise read for its signals."""
    trial = Context(context.options)
    found = recognise([path], trial)
    if path.is_file() and [each.format for each in found] == [plain_csv.FORMAT.name]:
        stages = stage_table.read(load(path), context)
        return [stages] if stages else []
    context.warnings += trial.warnings
    return [each.contents for each in found if each.contents.scored]


def _as_source(reference: Any) -> Source:
    """Stages without times as a table, with one for every 30 seconds. All else stays as it is."""
    if isinstance(reference, Analysis):
        raise SomnoError("the reference must be a file, a table or a list of stages, not an Analysis")
    if hasattr(reference, "iloc") and reference.ndim == 1:
        reference = reference.to_frame("stage")
    elif getattr(reference, "ndim", None) == 1 or isinstance(reference, list | tuple):
        reference = {"stage": reference}
    if not hasattr(reference, "items") or has_times(reference) or "stage" not in reference:
        return reference
    count = len(reference["stage"])
    if list(getattr(reference, "index", range(count))) != list(range(count)):
        # After dropna() or a filter, counting the rows would move every later stage.
        raise SomnoError(
            "the reference's index is not 0, 1, 2 and so on: make it seconds and name it time, "
            "or give a list with a stage for every 30 seconds"
        )
    return {"time": [number * EPOCH_MS // 1000 for number in range(count)], "stage": reference["stage"]}


def _why_incomparable(scored: Sequence[ScoredNight], references: Sequence[Night]) -> str:
    if not any(epoch.stage for each in scored for epoch in each.night.epochs):
        causes = [notice.words for notice in scored[0].night.summary.notices[:1]]
        return ": ".join(["the recording has no stages to compare", *causes])
    own, other = (
        " to ".join(f"{scored[0].local(t_ms):%Y-%m-%d %H:%M}" for t_ms in (nights[0].start.t_ms, nights[-1].end_ms))
        for nights in ([each.night for each in scored], references)
    )
    return (
        f"the recording ({own}) and the reference ({other}) have stages for no time in common: "
        "check the clocks with --tz and --start"
    )
