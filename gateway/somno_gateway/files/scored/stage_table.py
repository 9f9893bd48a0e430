"""A hypnogram as a plain table, which anyone can write: `start,end,stage` or `time,stage`, with or without a clock."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from somno_gateway.files.file import File
from somno_gateway.files.format import Contents, Context, Format
from somno_gateway.files.logs.clock import from_times_of_day, parse_time_of_day
from somno_gateway.files.numbers import MISSING, is_number, read_numbers
from somno_gateway.files.scored import records
from somno_gateway.files.scored.records import Span
from somno_gateway.files.text import Table, find_table, key, quoted, read_table
from somno_gateway.files.timeline import assumed_zero_ms
from somno_gateway.files.times import Times, named_offset, read_times, with_dates
from somno_gateway.files.zones import milliseconds, named_clock, zone_name
from somno_gateway.imported import ImportedNight, Totals
from somno_schemas.clock import DAY_MS, HOUR_MS, MINUTE_MS
from somno_schemas.records import Stage
from somno_schemas.samples import EPOCH_MS, MAX_NIGHT_MS, NIGHT_GAP_MS

SOURCE = "hypnogram"
_HEADERS = {
    "start": "start starttime startdate begin from onset time timestamp datetime times seconds elapsed epoch",
    "date": "date",
    "end": "end endtime enddate stop stoptime to",
    "duration": "duration durations durationsec durationseconds",
    "stage": "stage stages sleepstage sleepstages hypnogram label",
}
_WORDS: dict[Stage | None, str] = {
    "wake": "w wake wakefulness awake wk s0",
    "light": "light core n1 n2 s1 s2 nrem1 nrem2 nonrem1 nonrem2 n1n2",
    "deep": "deep n3 n4 s3 s4 nrem3 nrem4 nonrem3 nonrem4 n3n4 sws slowwave",
    "rem": "r rem",
    None: "mt m movement movementtime u uns unscored unknown art artifact artefact nosignal outofbed",
}
_STAGES = {word: stage for stage, words in _WORDS.items() for word in words.split()}
_ASLEEP = frozenset({"sleep", "asleep", "s", "nrem", "n", "unspecified"})
_FILLER = re.compile(r"^(sleep)?stage|^asleep(?=.)|(?<=..)sleep$")
_FIRST_CODES: dict[str, Stage | None] = {"0": "wake", "1": "light", "2": "light", "3": "deep", "6": None, "9": None}
_IN_WORDS = "write the stages as words: wake, light, deep and rem, or W, N1, N2, N3 and R"


def read(file: File, context: Context) -> Contents | None:
    """Reads a table of stages, or returns None for another format."""
    layout = find_table(file, lambda cells: {"start", "stage"} <= _places(cells).keys())
    if layout is None:
        return None
    places = _places(layout.first_row)
    table = _timed_rows(read_table(layout, context, header=True), places, context)
    stages, unstaged = _stages(table, places["stage"], context)
    from_ms, to_ms, dated = _periods(table, places, context)
    if not dated:
        start, last_ms = context.options.start, int(to_ms.max())
        zero_ms = milliseconds(start) if start else assumed_zero_ms(file.name, file.modified_ms - last_ms, context)
        from_ms, to_ms = from_ms + zero_ms, to_ms + zero_ms
    spans = list(map(Span, from_ms.tolist(), to_ms.tolist(), stages))
    offset = named_offset(table, places["start"])
    # Time in bed lies under the stages, as Apple Health writes it.
    sleeps = records.split_sleeps(span for span, row in zip(spans, unstaged, strict=True) if row != "in bed")
    records.check_count(file, len(sleeps))
    if conflicts := sum(map(_count_conflicts, sleeps)):
        advice = "give each person or scorer a file of their own"
        context.warn(file, f"rows that replace an earlier row's stage for the same time: {conflicts}; {advice}")
    asleep = {span for span, row in zip(spans, unstaged, strict=True) if row == "asleep"}
    nights = [night for sleep in sleeps if (night := _night(sleep, asleep, file, context))]
    for night in nights:
        night.zone = zone_name(named_clock([(night.start_ms, offset)] if offset else [], context))
    if not nights:
        raise file.nothing("holds no sleep stages")
    return Contents([], dated, scored=nights)


def _places(header: list[str]) -> dict[str, int]:
    """Where the columns are, each under the first of its names that the header has."""
    keys = list(map(key, header))
    places = {
        column: keys.index(name)
        for column, names in _HEADERS.items()
        for name in reversed(names.split())
        if name in keys
    }
    # Many tables have a label, and few of those are hypnograms.
    return {} if "stage" in places and keys[places["stage"]] == "label" and len(keys) > 3 else places


def _timed_rows(table: Table, places: dict[str, int], context: Context) -> Table:
    """The rows that have their times, with the date put to a time of day if it has a column of its own."""
    times = [table.columns[places[name]].tolist() for name in ("start", "end") if name in places]
    timed = np.all([[cell.casefold() not in MISSING for cell in cells] for cells in times], axis=0)
    if timed.any() and not timed.all():
        context.warn(table.layout.file, f"rows without a time are left out: {np.count_nonzero(~timed)}")
        table = table.only(timed)
    if "date" in places and "end" not in places and _times_of_day(table, places["start"]) is not None:
        return with_dates(table, places["start"], places["date"])
    return table


def _stages(table: Table, column: int, context: Context) -> tuple[list[Stage | None], list[str]]:
    """Each row's stage, and for one that names none, whether it says "asleep" or "in bed"."""
    cells = table.columns[column].tolist()
    names = {cell: _name(cell) for cell in set(cells)}
    known = _STAGES | {"": None} | _codes(set(names.values()), table.layout.file, context)
    unknown = [cell for cell, name in names.items() if name not in (*known, *_ASLEEP, "inbed")]
    if unknown:
        index = min(map(cells.index, unknown))
        if 2 * sum(map(cells.count, unknown[:100])) >= len(cells):
            raise table.layout.file.nothing(f"{quoted(cells[index])} is not a sleep stage; {_IN_WORDS}")
        line = table.layout.line(int(table.rows[index]))
        context.warn(table.layout.file, f"{quoted(cells[index])} in line {line} is no stage, and counts as unscored")
    unstaged = dict.fromkeys(_ASLEEP, "asleep") | {"inbed": "in bed"}
    return [known.get(names[cell]) for cell in cells], [unstaged.get(names[cell], "") for cell in cells]


def _name(cell: str) -> str:
    """A stage's word or code without its trimmings: `Sleep stage N2` is `n2`, and `2.0` is `2`. Unscored is empty."""
    if cell.casefold() in MISSING or re.fullmatch(r"[-−]\d([.,]0+)?", cell):
        return ""
    return _FILLER.sub("", key(re.sub(r"[.,]0+$", "", cell)))


def _codes(names: set[str], file: File, context: Context) -> dict[str, Stage | None]:
    """What the digits mean. Labs and products number stages differently, so only two usual schemes are taken."""
    digits = names & set("012345")
    if not digits:
        return {}
    if "rem" in map(_STAGES.get, names) or ("5" in digits and "0" in digits):
        return _FIRST_CODES | {"4": "deep", "5": "rem"}
    if "wake" in map(_STAGES.get, names) and digits.isdisjoint("045"):
        return _FIRST_CODES
    if {"0", "4"} <= digits:
        context.warn(file, f"its codes are read as 0 wake, 1 and 2 light, 3 deep and 4 REM; if not, {_IN_WORDS}")
        return _FIRST_CODES | {"4": "rem"}
    raise file.error(f"the codes {', '.join(sorted(digits))} mean different stages in different products; {_IN_WORDS}")


def _periods(
    table: Table, places: dict[str, int], context: Context
) -> tuple[NDArray[np.int64], NDArray[np.int64], bool]:
    """When each row begins and ends, and whether that is on a clock."""
    from_ms, dated = _starts(table, places["start"], context)
    if "end" in places and (ends := _times_of_day(table, places["end"])) is not None:
        starts = _times_of_day(table, places["start"])
        if starts is None:
            raise table.error(places["end"], 0, "has no date, and the start has one; write both alike")
        to_ms = from_ms + (ends - starts) % DAY_MS
    elif "end" in places:
        to_ms = read_times(table, places["end"], context).t_ms
    elif "duration" in places:
        seconds = np.nan_to_num(read_numbers(table, places["duration"], "a duration in seconds"))
        to_ms = from_ms + np.rint(1000 * seconds.clip(-1, 2 * MAX_NIGHT_MS / 1000)).astype(np.int64)
    else:
        to_ms = _until_the_next(from_ms, table.columns[places["stage"]].tolist())
    if (faulty := (to_ms < from_ms) | (to_ms - from_ms > MAX_NIGHT_MS)).any():
        line = table.layout.line(int(table.rows[faulty.argmax()]))
        context.warn(table.layout.file, f"line {line} is left out: it ends before it starts, or days later")
        to_ms = np.where(faulty, from_ms, to_ms)
    if not dated and len(from_ms) > 2 and np.median(to_ms - from_ms) < 1000 * 2:
        raise table.layout.file.error("its stages last about a second; give times in seconds, or name the column epoch")
    return from_ms, to_ms, dated


def _starts(table: Table, column: int, context: Context) -> Times:
    if (day_ms := _times_of_day(table, column)) is not None:
        return from_times_of_day(day_ms, day_ms, table.layout.file, context)
    times = read_times(table, column, context)
    if key(table.layout.first_row[column]) != "epoch" or times.dated:
        return times
    numbers = times.t_ms // 1000
    return Times((numbers - min(1, numbers.min())) * EPOCH_MS, dated=False)


def _times_of_day(table: Table, column: int) -> NDArray[np.int64] | None:
    """Milliseconds from midnight, if the column holds times without dates."""
    cells = table.columns[column].tolist()
    if is_number(cells[0]):
        return None
    day_ms = [parse_time_of_day(re.sub(r"^(\d\d?:\d\d)(?![:\d])", r"\1:00", cell)) for cell in cells]
    if day_ms[0] is not None and None in day_ms:
        raise table.error(column, day_ms.index(None), "is not a time of day")
    return None if day_ms[0] is None else np.array(day_ms, np.int64)


def _until_the_next(from_ms: NDArray[np.int64], cells: list[str]) -> NDArray[np.int64]:
    """Rows at even steps last one step, so a missing row is a gap. Rows that mark only changes last until the next."""
    starts_ms, first, row_of = np.unique(from_ms, return_index=True, return_inverse=True)
    steps_ms = np.diff(starts_ms)
    repeats = np.array([cells[row] for row in first[1:]]) == np.array([cells[row] for row in first[:-1]])
    if 2 * repeats.sum() > len(repeats) or len(set(steps_ms.tolist())) == 1:
        step_ms = int(np.median(steps_ms))
        lengths_ms = np.where(steps_ms < 1.5 * step_ms, steps_ms, step_ms)
    else:
        step_ms = EPOCH_MS
        # The waking that ends one night does not last until the next.
        is_wake = np.array([_STAGES.get(_name(cells[row])) == "wake" or _name(cells[row]) == "0" for row in first[:-1]])
        lengths_ms = np.where(steps_ms > np.where(is_wake, 2, 4) * NIGHT_GAP_MS, step_ms, steps_ms)
    to_ms: NDArray[np.int64] = from_ms + np.r_[lengths_ms, step_ms].astype(np.int64)[row_of]
    return to_ms


def _count_conflicts(spans: list[Span]) -> int:
    """How many of these spans, in order of time, give another stage to half an epoch or more of an earlier one."""
    count, ends_ms = 0, dict[Stage, int]()
    for from_ms, to_ms, stage in spans:
        if stage:
            others_end_ms = max((end_ms for other, end_ms in ends_ms.items() if other != stage), default=from_ms)
            count += min(others_end_ms, to_ms) - from_ms >= EPOCH_MS // 2
            ends_ms[stage] = max(to_ms, ends_ms.get(stage, to_ms))
    return count


def _night(spans: list[Span], asleep: set[Span], file: File, context: Context) -> ImportedNight | None:
    """One sleep's rows as a night. If all its sleep is only "asleep", that is stored as light and shown as asleep."""
    start_ms, end_ms = spans[0].from_ms, max(span.to_ms for span in spans)
    if end_ms - start_ms > MAX_NIGHT_MS:
        raise file.error(f"has stages for over {MAX_NIGHT_MS // HOUR_MS} hours on end; split it by night")
    filled = (span._replace(stage="light") if span in asleep else span for span in spans)
    night = ImportedNight(SOURCE, start_ms, end_ms, records.epochs_from_spans(start_ms, end_ms, filled))
    if not any(epoch.stage for epoch in night.epochs):
        return None
    if asleep.isdisjoint(spans) or not any(span.stage in ("deep", "rem") for span in spans):
        return night
    if context.options.labels:
        context.warn(file, "some of its sleep is only asleep or NREM, so just awake or asleep is compared")
        plain = [records.epoch("light") if each.stage in ("deep", "rem") else each for each in night.epochs]
        return replace(night, epochs=plain)
    context.warn(file, "some of its sleep names no stage, so only the time asleep is kept of such a night")
    is_asleep = [epoch.stage != "wake" for epoch in night.epochs if epoch.stage]
    asleep_min, in_bed_min = (count * EPOCH_MS / MINUTE_MS for count in (sum(is_asleep), len(is_asleep)))
    return replace(night, epochs=[], totals=Totals(asleep_min, in_bed_min))


FORMAT = Format(SOURCE, "CSV with a header of start, end and stage, or of time and stage", read)
