"""A night as an EDF+ hypnogram, and samples as EDF+ signals."""

import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from types import ModuleType
from typing import IO, TYPE_CHECKING
from zoneinfo import ZoneInfo

import numpy as np

from somno.features.nights.figures import cpap_event_names, run_lengths
from somno.features.nudge.service import SNORING_WORDS
from somno_gateway.files.export.as_edf import BEAT, NO_SAMPLE, Payload, payload_annotations
from somno_gateway.files.export.columns import SAMPLE_COLUMNS
from somno_gateway.files.export.document import ExportedNight
from somno_gateway.files.lab.recording import Annotation
from somno_gateway.recording import Recording, Signal
from somno_schemas.channels import Channel
from somno_schemas.errors import SomnoError
from somno_schemas.samples import EPOCH_MS, EPOCH_S
from somno_schemas.wire import to_datetime, to_ms

if TYPE_CHECKING:
    from edfio import EdfSignal

# Other programs know no name for N1 and N2 together, and most of light sleep is N2.
_STAGES = {"wake": "W", "light": "N2", "deep": "N3", "rem": "R", None: "?"}
_YEARS = range(1985, 2085)
# A header has eight characters for a number.
_LARGEST, _FINEST = 9_000_000, 1e-4


def write_nights(nights: Iterable[ExportedNight], stream: IO[bytes]) -> None:
    """Writes exactly one night, with its stages, rings, nudges and notices as annotations."""
    (night,) = nights
    start_ms = to_ms(night.start)
    annotations = [
        Annotation(first * EPOCH_S, length * EPOCH_S, f"Sleep stage {_STAGES[stage]}")
        for stage, first, length in run_lengths([epoch.stage for epoch in night.epochs])
    ]
    annotations += [Annotation((to_ms(ring.time) - start_ms) / 1000, None, "Alarm") for ring in night.rings]
    annotations += [
        Annotation((to_ms(nudge.time) - start_ms) / 1000, None, f"Nudge: {SNORING_WORDS[nudge.snoring]}")
        for nudge in night.nudges
    ]
    annotations += [
        Annotation(number * EPOCH_S, None, f"CPAP machine: {name}")
        for number, epoch in enumerate(night.epochs)
        for name in cpap_event_names(epoch)
    ]
    annotations += [Annotation(0, None, f"Notice: {notice.words}") for notice in night.summary.notices]
    _write([], annotations, night.start, Payload(start_ms, night), stream)


def write_samples(recording: Recording, zone: ZoneInfo, stream: IO[bytes]) -> None:
    """Writes one sensor's raw samples as signals, and its beats as annotations."""
    start_ms = min(int(signal.t_ms[0]) for signal in recording.signals)
    records = (max(int(signal.t_ms[-1]) for signal in recording.signals) - start_ms) // EPOCH_MS + 1
    signals: list[EdfSignal] = []
    beats: list[Annotation] = []
    for signal in recording.signals:
        if signal.channel == Channel.RR:  # beats come at no fixed rate
            pairs = zip((signal.t_ms - start_ms).tolist(), signal.values.tolist(), strict=True)
            beats = [Annotation(t_ms / 1000, None, f"{BEAT}{rr_ms}") for t_ms, rr_ms in pairs]
        else:
            signals += _resampled(signal, start_ms, records)
    _write(signals, beats, to_datetime(start_ms).astimezone(zone), Payload(start_ms), stream)


def _resampled(signal: Signal, start_ms: int, records: int) -> "Iterator[EdfSignal]":
    """Each axis at the signal's usual rate. A sample goes to the nearest slot, and no slot is filled in."""
    steps = np.diff(np.unique(signal.t_ms))
    # Times are whole milliseconds, so the median of a fast signal's steps is too coarse to give its rate.
    step_ms = steps[steps <= 2 * np.median(steps)].mean() if len(steps) else EPOCH_MS
    if signal.channel == Channel.CPAP_EVENT:  # two codes in one slot would be averaged
        step_ms = 1000
    width = max(1, math.ceil(round(EPOCH_MS / step_ms, 1)))
    slots = np.minimum(np.rint((signal.t_ms - start_ms) * width / EPOCH_MS).astype(np.int64), records * width - 1)
    counts = np.bincount(slots, minlength=records * width)
    axes = np.clip(signal.values.reshape(len(slots), -1).T, -_LARGEST, _LARGEST)
    for label, axis in zip(SAMPLE_COLUMNS[signal.channel], axes, strict=True):
        sums = np.bincount(slots, axis, len(counts))
        values = np.minimum(sums, _LARGEST) if signal.channel == Channel.COUNTS else sums / np.maximum(counts, 1)
        low, high = values[counts > 0].min(), values[counts > 0].max()
        # The margin keeps every real value clear of the lowest, which stands for no sample.
        margin = max((high - low) / 100, abs(low) / 1000, _FINEST)
        low, high = round(math.floor((low - margin) / _FINEST) * _FINEST, 4), round(float(high + margin), 4)
        regular = _edfio().EdfSignal(
            np.where(counts > 0, values, low),
            width / EPOCH_S,
            label=label,
            physical_dimension=signal.channel.spec.unit,
            physical_range=(low, high),
        )
        regular.digital[counts == 0] = NO_SAMPLE
        yield regular


def _write(
    signals: "Sequence[EdfSignal]", annotations: list[Annotation], start: datetime, payload: Payload, stream: IO[bytes]
) -> None:
    edfio = _edfio()
    annotations = annotations + [Annotation(0, None, text) for text in payload_annotations(payload)]
    edf = edfio.Edf(
        signals,
        recording=edfio.Recording(startdate=start.date() if start.year in _YEARS else None, equipment_code="Somno"),
        starttime=start.time().replace(fold=0),
        data_record_duration=EPOCH_S if signals else None,
        annotations=[edfio.EdfAnnotation(*annotation) for annotation in annotations],
    )
    stream.write(edf.to_bytes())


def _edfio() -> ModuleType:
    try:
        import edfio
    except ImportError:
        raise SomnoError("writing EDF needs the edfio package: pip install 'somno[files]'") from None
    return edfio
