"""Zepp's SLEEP_MINUTE: a stage for each minute, on the sleeper's clock and under dates that may be a day off."""

from bisect import bisect
from dataclasses import replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from somno_gateway.files.file import File
from somno_gateway.files.format import Contents, Context
from somno_gateway.files.numbers import read_numbers
from somno_gateway.files.scored import records
from somno_gateway.files.text import find_table, key, read_table
from somno_gateway.files.times import read_times, with_dates
from somno_gateway.files.zones import milliseconds
from somno_gateway.imported import ImportedNight
from somno_schemas.clock import DAY_MIN, DAY_MS, HOUR_MS, MINUTE_MS
from somno_schemas.night import NightEpoch
from somno_schemas.records import Stage
from somno_schemas.samples import EPOCH_MS, MAX_NIGHT_MS

SOURCE = "zepp"
_STAGES: dict[str, Stage] = {"wake": "wake", "awake": "wake", "light": "light", "deep": "deep", "rem": "rem"}
_EPOCHS_A_MINUTE = MINUTE_MS // EPOCH_MS
# A night's wakings have rows too, so a gap of this length is the end of a sleep.
_GAP_MIN = 30
# From one row to the next as the clocks change.
_CLOCK_CHANGES_MIN = (61, -59)
# Zones differ by quarters of an hour.
_ZONE_STEP_MS = 15 * MINUTE_MS
# A day, and a wrong zone.
_FARTHEST_MS = DAY_MS + 14 * HOUR_MS


def read(file: File, context: Context) -> Contents | None:
    """Reads the minutes into sleeps without totals, or returns None for another format."""
    layout = find_table(file, lambda cells: {"date", "time", "stage", "hr"} <= set(map(key, cells)))
    if layout is None:
        return None
    places = {key(name): place for place, name in enumerate(layout.first_row)}
    table = with_dates(read_table(layout, context, header=True), places["time"], places["date"])
    table = table.only(table.columns[places["time"]] != "")
    stages = [_STAGES.get(key(cell)) for cell in table.columns[places["stage"]].tolist()]
    if not any(stages):
        return None
    if None in stages:
        context.warnings.append(str(table.error(places["stage"], stages.index(None), "is no stage, and is left out")))
    # Under a wrong date, a time may be one that the clocks skipped. So only each sleep's start is put in the zone.
    as_written = Context(replace(context.options, tz=ZoneInfo("UTC")), context.warnings)
    wall_min = read_times(table, places["time"], as_written).t_ms // MINUTE_MS
    pulse = usable_pulse(read_numbers(table, places["hr"], "a heart rate"))
    breaths = np.zeros(len(stages))
    if "respiratoryrate" in places:
        breaths = read_numbers(table, places["respiratoryrate"], "a breathing rate")
    bpm, rates = np.nan_to_num(pulse).tolist(), np.where((breaths > 0) & (breaths < 100), breaths, 0).tolist()
    nights: list[ImportedNight] = []
    for start_min, rows in _sleeps(wall_min):
        records.check_count(file, len(nights) + 1)
        written = datetime.fromtimestamp(60 * start_min, UTC).replace(tzinfo=None)
        start_ms = milliseconds(records.with_zone(written, file, context))
        epochs = [
            NightEpoch("present", stages[row], heart_rate=bpm[row] or None, breath_rate=rates[row] or None)
            if row is not None and stages[row]
            else NightEpoch()
            for row in rows[: MAX_NIGHT_MS // MINUTE_MS]
            for _ in range(_EPOCHS_A_MINUTE)
        ]
        nights.append(ImportedNight(SOURCE, start_ms, start_ms + len(epochs) * EPOCH_MS, epochs))
    return Contents([], dated=True, scored=nights)


def usable_pulse(bpm: NDArray[np.float64]) -> NDArray[np.float64]:
    """With NaN for the 0, 255 and 999 that stand for no reading."""
    return np.where((bpm > 0) & (bpm < 254), bpm, np.nan)


def _sleeps(wall_min: NDArray[np.int64]) -> list[tuple[int, list[int | None]]]:
    """Each sleep's first minute, and for each of its minutes the row, if it has one."""
    order = np.arange(len(wall_min))
    steps = np.diff(wall_min)
    if 2 * np.isin(steps, (0, 1)).sum() < len(steps):
        order = order[::-1] if 2 * (steps == -1).sum() > len(steps) else np.argsort(wall_min, kind="stable")
    sleeps: list[tuple[int, list[int | None]]] = []
    last_min = None
    for row, minute in zip(order.tolist(), wall_min[order].tolist(), strict=True):
        step = DAY_MIN if last_min is None else minute - last_min
        last_min = minute
        if 0 < step + DAY_MIN <= _GAP_MIN:
            # Some exports put the evening under the morning's date.
            step, sleeps[-1] = step + DAY_MIN, (sleeps[-1][0] - DAY_MIN, sleeps[-1][1])
        step = 1 if step in _CLOCK_CHANGES_MIN and minute % 60 == 0 else step
        if 0 < step <= _GAP_MIN:
            sleeps[-1][1].extend([*[None] * (step - 1), row])
        elif step:
            sleeps.append((minute, [row]))
    return sleeps


def add_stages(files: list[Contents], context: Context) -> None:
    """Moves the minutes into the nights of SLEEP, whose times are in UTC and can be trusted.

    A sleep that is as long as a night nearby shows how far the minutes' clock is off. That also moves its neighbours.
    """
    sleeps = [night for file in files for night in file.scored if not night.totals]
    stated = {night.start_ms: night for file in files for night in file.scored if night.totals}
    nights = [stated[start_ms] for start_ms in sorted(stated)]
    starts_ms = sorted(stated)

    def near(sleep: ImportedNight) -> list[ImportedNight]:
        return nights[
            bisect(starts_ms, sleep.start_ms - _FARTHEST_MS) : bisect(starts_ms, sleep.start_ms + _FARTHEST_MS)
        ]

    shifts = {sleep.start_ms: shift for sleep in sleeps if (shift := _shift_ms(sleep, near(sleep))) is not None}
    if sleeps and not shifts:
        context.warnings.append("Zepp may date its sleep by the minute a day late; its SLEEP file sets the dates right")
    matched = sorted(shifts)
    taken = set()
    for sleep in sleeps:
        shift_ms = shifts[matched[max(0, bisect(matched, sleep.start_ms) - 1)]] if matched else 0
        sleep.start_ms, sleep.end_ms = sleep.start_ms + shift_ms, sleep.end_ms + shift_ms
        for night in near(sleep):
            if night.start_ms < sleep.end_ms and sleep.start_ms < night.end_ms:
                _copy_epochs(sleep, night)
                taken.add(id(sleep))
    for file in files:
        file.scored = [
            stated[night.start_ms] if night.totals else night for night in file.scored if id(night) not in taken
        ]


def _shift_ms(sleep: ImportedNight, nights: list[ImportedNight]) -> int | None:
    """How much later than a sleep's minutes its own night begins, if one of these is that night."""
    deep_min = sum(epoch.stage == "deep" for epoch in sleep.epochs) / _EPOCHS_A_MINUTE
    fits = []
    for night in nights:
        apart_ms = night.start_ms - sleep.start_ms
        shift_ms = round(apart_ms / _ZONE_STEP_MS) * _ZONE_STEP_MS
        errors_ms = abs(apart_ms - shift_ms), abs(night.end_ms - sleep.end_ms - shift_ms)
        if max(errors_ms) <= MINUTE_MS and night.totals and night.totals.deep_min is not None:
            fits.append((abs(night.totals.deep_min - deep_min), abs(shift_ms), shift_ms))
    return min(fits)[2] if fits else None


def _copy_epochs(sleep: ImportedNight, night: ImportedNight) -> None:
    night.epochs = night.epochs or records.epochs_from_spans(night.start_ms, night.end_ms, [])
    for number, epoch in enumerate(sleep.epochs, round((sleep.start_ms - night.start_ms) / EPOCH_MS)):
        if 0 <= number < len(night.epochs):
            night.epochs[number] = epoch
