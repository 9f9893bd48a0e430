"""An EDF+ file's sleep stages, by Rechtschaffen and Kales or by the AASM, as scored nights."""

import re
from collections.abc import Iterator

import numpy as np

from somno_gateway.files.file import File
from somno_gateway.files.format import Context
from somno_gateway.files.lab.recording import EdfRecording
from somno_gateway.files.text import key, quoted
from somno_gateway.imported import ImportedNight
from somno_schemas.clock import HOUR_MS
from somno_schemas.night import NightEpoch
from somno_schemas.records import Stage
from somno_schemas.samples import EPOCH_MS, EPOCH_S, MAX_NIGHT_MS, NIGHT_GAP_MS

SOURCE = "edf"

_NAMES: dict[Stage | None, str] = {
    "wake": "w wake awake wk 0 s0",
    "light": "1 2 n1 n2 s1 s2 nrem1 nrem2 n1n2 light",
    "deep": "3 4 n3 n4 s3 s4 nrem3 nrem4 sws deep",
    "rem": "r rem 5",
    None: "movementtime mt m unscored unknown",
}
_STAGES = {name: stage for stage, names in _NAMES.items() for name in names.split()}
_PREFIX = re.compile(r"(sleep)?stage")
_GAP_EPOCHS = NIGHT_GAP_MS // EPOCH_MS
# The half hour of wake that studies of Sleep-EDF usually keep on each side.
_MARGIN_EPOCHS = 60
_MAX_DAYS = 31


def read_hypnogram(edf: EdfRecording, start_ms: int, file: File, context: Context) -> list[ImportedNight]:
    """The nights in a file's stage annotations, cut at lights off and on where those are marked."""
    first_s, stages = epoch_stages(edf, file, context)
    scored = [number for number, stage in enumerate(stages) if stage]
    if not scored:
        return []
    lights = {
        name: [round((mark.onset_s - first_s) / EPOCH_S) for mark in edf.annotations if key(mark.text) in spellings]
        for name, spellings in (("off", ("lightsoff", "lightsout", "lightoff")), ("on", ("lightson", "lighton")))
    }
    asleep = np.array([number for number in scored if stages[number] != "wake"], np.int64)
    sleeps = np.split(asleep, np.flatnonzero(np.diff(asleep) > _GAP_EPOCHS) + 1) if len(asleep) else [np.array(scored)]
    nights = []
    for sleep in sleeps:
        first, last = int(sleep[0]), int(sleep[-1]) + 1
        offs = [off for off in lights["off"] if max(0, first - _GAP_EPOCHS) <= off <= first]
        ons = [on for on in lights["on"] if last <= on <= min(len(stages), last + _GAP_EPOCHS)]
        begin, end = min(offs, default=scored[0]), max(ons, default=scored[-1] + 1)
        if first - begin > _GAP_EPOCHS:
            begin = first - _MARGIN_EPOCHS
            context.warn(
                file,
                "has hours of wake before sleep and no lights-off mark; the night is taken to begin 30 minutes "
                "before sleep, so its onset latency is not a measurement",
            )
        if end - last > _GAP_EPOCHS:
            end = last + _MARGIN_EPOCHS
        if (end - begin) * EPOCH_MS > MAX_NIGHT_MS:
            raise file.error(f"has a night of more than {MAX_NIGHT_MS // HOUR_MS} hours; split it by night")
        zero_ms = start_ms + round(first_s * 1000)
        epochs = [NightEpoch("present", stage) if stage else NightEpoch() for stage in stages[begin:end]]
        nights.append(ImportedNight(SOURCE, zero_ms + begin * EPOCH_MS, zero_ms + end * EPOCH_MS, epochs))
    return nights


def epoch_stages(edf: EdfRecording, file: File, context: Context) -> tuple[float, list[Stage | None]]:
    """When the first stage begins, and from then on the stage in the middle of each epoch."""
    marks = list(_marks(edf, file, context))
    if not marks:
        return 0, []
    first_s = marks[0][0]
    stages: list[Stage | None] = []
    for (onset_s, duration_s, stage), following in zip(marks, [*marks[1:], None], strict=True):
        # A mark without a duration holds until the next, unless the recording may have paused in between.
        lasting_s = following[0] - onset_s if following and not edf.discontinuous else EPOCH_S
        end_s = onset_s + (duration_s or lasting_s)
        if end_s - first_s > _MAX_DAYS * 86_400:
            raise file.error(f"its sleep stages span more than {_MAX_DAYS} days; check their onsets and durations")
        begin, end = (int(np.ceil((second - first_s) / EPOCH_S - 0.5)) for second in (onset_s, end_s))
        stages += [None] * (end - len(stages))
        stages[begin:end] = [stage] * (end - begin)
    return first_s, stages


def _marks(edf: EdfRecording, file: File, context: Context) -> Iterator[tuple[float, float | None, Stage | None]]:
    for onset_s, duration_s, text in edf.annotations:
        name = key(text)
        if prefix := _PREFIX.match(name):
            name = name[prefix.end() :]
            if name and name not in _STAGES:
                context.warn(file, f"{quoted(text)} is no stage that Somno knows, and counts as unscored")
            yield onset_s, duration_s, _STAGES.get(name)
        # A bare digit or word may as well be an event's code or a note on the room.
        elif name in _STAGES and not name.isdigit() and name not in ("light", "m", "unknown"):
            yield onset_s, duration_s, _STAGES[name]
