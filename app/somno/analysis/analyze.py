"""`somno.analyze`: scores recorded files in memory, with the same agents as a live night."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta, tzinfo
from typing import TYPE_CHECKING, Any

import msgspec

from somno.analysis import display, plots, tables
from somno.analysis.frames import Source, as_paths
from somno.analysis.importing import to_nights
from somno.analysis.reading import Timebase, ZonedReading, read_nights
from somno.analysis.scored import ScoredNight, with_naps
from somno.core.times import checked_zone
from somno.core.wording import pluralize
from somno_agents.agents.night import NightScorer, score_night
from somno_agents.agents.onset import Onset
from somno_agents.agents.staging.morning import stage_night
from somno_agents.agents.wake import Wake
from somno_agents.runtime.pipeline import Pipeline
from somno_agents.scoring.epoch_records import EpochRecords
from somno_agents.scoring.score import with_score
from somno_agents.signals.scores import MAX_GOAL_H, MIN_GOAL_H
from somno_agents.topology import TOPOLOGY, Node
from somno_schemas.alarm import AlarmCommand
from somno_schemas.errors import SomnoError
from somno_schemas.faults import DeadLetter
from somno_schemas.night import Night
from somno_schemas.samples import EPOCH_MS, Policy

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

# A replay's track needs these, and no result depends on them.
_BED, _SLEEPER, _REVISION = "analysis", "sleeper", 1


@dataclass(frozen=True, repr=False)
class Analysis:
    """The scored nights in order of time, and what was assumed or left out on the way."""

    nights: list[ScoredNight]
    warnings: list[str]
    timebase: Timebase = field(default_factory=Timebase, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `json.dumps` accepts. Times are ISO 8601 with an offset, and unknown values are None."""
        return {"warnings": list(self.warnings), "nights": [_night_to_dict(night) for night in self.nights]}

    def to_frames(self) -> tuple["DataFrame", "DataFrame"]:
        """Two pandas data frames, `(nights, epochs)`, which share the column `night`. Needs `somno[notebook]`."""
        return (
            tables.to_frame(tables.night_rows(self.nights), tables.NIGHT_COLUMNS),
            tables.to_frame(tables.epoch_rows(self.nights), tables.EPOCH_COLUMNS),
        )

    def plot(self, night: int | None = None) -> "Figure":
        """Draws a night by its number, or else the last that is no nap and has epochs. Needs `somno[notebook]`."""
        if night is None:
            ranks = [(bool(each.night.epochs), not each.is_nap, number) for number, each in enumerate(self.nights)]
            night = max(ranks)[-1] if ranks else 0
        return plots.plot_night(plots.chosen(self.nights, night))

    def _repr_html_(self) -> str:
        return display.as_html(display.analysis_tables(self.nights), display.notices_of(self.nights) + self.warnings)

    def __repr__(self) -> str:
        return display.as_text(display.analysis_tables(self.nights), display.notices_of(self.nights) + self.warnings)


def analyze(
    *paths: Source,
    start: datetime | None = None,
    tz: str | tzinfo | None = None,
    alarm: datetime | None = None,
    window: timedelta = timedelta(minutes=30),
    policy: Policy = "model",
    day_first: bool | None = None,
    units: Mapping[str, str] | None = None,
    methods: Mapping[str, str] | None = None,
    goal: timedelta | None = None,
) -> Analysis:
    """Scores the nights in these files, with no broker or database.

    Files that overlap in time are one night, and a gap of over two hours starts another. A night that another
    product has scored keeps its stages and its `source`. A recording that runs through the day gives a night or
    a nap for each sleep period in it, and so perhaps none.

    Args:
        paths: Files, folders, or tables with the plain CSV's columns: pandas data frames, or mappings of arrays.
        start: The clock time of second 0 in files that have none; epochs count from it. Without `tz`, it must be aware.
        tz: The zone, or its IANA name, in which clock times without one are read and in which results are scored.
            Without it they are read in this machine's zone, with a warning, and each night is shown in the zone that
            its own files name.
        alarm: The latest time to be woken. Without `tz`, it must be aware.
        window: How long before `alarm` it may ring.
        policy: How the moment is chosen: "model", "after-rem" or "movement-sounds".
        day_first: Whether 01/02/2024 is the first of February, where a file leaves that open.
        units: The unit of a channel in files that name none, as `{"acceleration": "m/s2"}`.
        methods: Published methods in place of the defaults, as `{"staging": "cole-kripke"}`.
        goal: The sleep time that the score counts against. Without it, 8 hours, or what an export states.

    Raises:
        SomnoError: A file or an argument cannot be used. The message says which, and why.
    """
    with as_paths(paths) as files:
        reading = read_nights(
            files,
            start=_in_zone(start, tz),
            tz=tz,
            day_first=day_first,
            units=units,
            alarm=_in_zone(alarm, tz),
            window=window,
            policy=policy,
            methods=methods,
        )
    return score(reading, own_zones=tz is None, goal=goal)


def _in_zone(moment: datetime | None, tz: str | tzinfo | None) -> datetime | None:
    """A moment that names no zone is read in `tz`, as on the command line."""
    if tz is None or not isinstance(moment, datetime) or moment.tzinfo:
        return moment
    zone = checked_zone(tz)
    # A zone of pytz, as pandas 2 has them, gives a wrong offset unless it is attached by its own method.
    return zone.localize(moment) if hasattr(zone, "localize") else moment.replace(tzinfo=zone)


def score(reading: ZonedReading, *, own_zones: bool = True, goal: timedelta | None = None) -> Analysis:
    """Replays each recorded night through the agents. With `own_zones`, an imported night keeps its file's zone."""
    if goal is not None and not (isinstance(goal, timedelta) and MIN_GOAL_H <= goal / timedelta(hours=1) <= MAX_GOAL_H):
        raise SomnoError(f"the goal must be a timedelta of {MIN_GOAL_H} to {MAX_GOAL_H} hours, not {goal}")
    nights: list[ScoredNight] = []
    dead_letters: Counter[str] = Counter()
    probabilities: dict[str, list[tuple[float, ...]]] = {}
    nodes = _keeping_probabilities(probabilities)
    for recorded in reading.nights:
        results, alarm = [], None
        messages = recorded.messages(_BED, _SLEEPER, reading.zone_of(recorded), _REVISION)
        # The night agent finds the onset for itself.
        unused = (Onset,) if recorded.window else (Onset, Wake)
        for output in Pipeline(nodes=[node for node in nodes if node.agent not in unused]).feed_all(messages):
            match output:
                case Night():
                    results.append(output)
                case AlarmCommand():
                    alarm = output
                case DeadLetter():
                    dead_letters[f"{output.agent}: {output.reason}"] += 1
        clock = recorded.clock or reading.clock
        nights += [ScoredNight(it, alarm, clock, probabilities=probabilities[it.start.night]) for it in results]
    zoned = {(night.source, night.start_ms) for night in reading.imported if own_zones and night.zone}
    for night in to_nights(reading.imported, _BED, _SLEEPER, reading.zone, _REVISION, own_zones=own_zones):
        has_zone = (night.start.source, night.start.t_ms) in zoned
        nights.append(ScoredNight(night, zone=None if has_zone else reading.clock))
    nights.sort(key=lambda each: each.night.start.t_ms)
    if goal:
        for each in nights:
            each.night.summary = with_score(each.night.summary, goal // timedelta(minutes=1))
    warnings = [f"{pluralize(count, 'message')} left out by {why}" for why, count in dead_letters.items()]
    return Analysis(with_naps(nights), reading.warnings + warnings, reading.timebase)


def _keeping_probabilities(kept: dict[str, list[tuple[float, ...]]]) -> list[Node]:
    """The topology, with a night agent that keeps each night's stage probabilities, which no message carries."""

    class Scorer(NightScorer, kw_only=True):
        def score(self, end_ms: int, night: list[EpochRecords]) -> Night:
            staged = stage_night(night)
            result = score_night(self.start, end_ms, night, staged)
            # An epoch has no confidence if its stage was withheld, or is a published method's.
            kept[self.start.night] = [
                () if epoch.confidence is None else each.probabilities
                for each, epoch in zip(staged, result.epochs, strict=True)
            ]
            return result

    return [replace(node, agent=Scorer) if node.agent is NightScorer else node for node in TOPOLOGY]


def _night_to_dict(scored: ScoredNight) -> dict[str, Any]:
    night, alarm = scored.night, scored.alarm
    return {
        "start": scored.local(night.start.t_ms).isoformat(),
        "end": scored.local(night.end_ms).isoformat(),
        "source": night.start.source,
        "simulated": night.start.simulated,
        "nap": scored.is_nap,
        "notices": list(map(_fields, night.summary.notices)),
        "methods": _fields(night.start.methods),
        "summary": _fields(night.summary),
        "reported": _fields(night.reported) if night.reported else None,
        "alarm": {"rang_at": scored.local(alarm.t_ms).isoformat(), "reason": alarm.reason} if alarm else None,
        "epochs": [
            {"time": scored.local(night.start.t_ms + number * EPOCH_MS).isoformat(), **fields}
            for number, fields in enumerate(map(_fields, night.epochs))
        ],
    }


def _fields(struct: msgspec.Struct) -> dict[str, Any]:
    """Every field, also those at their default, as JSON has them: no enums, and null for NaN."""
    return msgspec.json.decode(msgspec.json.encode(msgspec.structs.asdict(struct)), type=dict[str, Any])
