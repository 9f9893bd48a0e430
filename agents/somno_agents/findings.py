"""What the morning has to go by, and what it makes of each epoch."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec

from somno_schemas.channels import Channel
from somno_schemas.records import (
    ApneaEpoch,
    BreathingEpoch,
    MovementEpoch,
    OnsetEpoch,
    Presence,
    PsdEpoch,
    Record,
    SnoreEpoch,
    Stage,
    StageEpoch,
)
from somno_schemas.samples import EPOCH_MS

# The fields that the morning reads, in the order of `Findings`. No others are kept through the night.
KEPT = (
    ("in_bed", "sensors", "activity", "moves", "pim", "features"),
    ("sensors", "heart_rate", "heart_rate_sd", "lf_hf", "rmssd_ms"),
    ("breath_rate",),
    ("snore_s", "level_db"),
    ("sensors", "spo2", "desaturations", "features"),
    (),
    ("sensors", "presence", "stage", "confidence", "probabilities", "features"),
)

Notes = list[list[Any]]


class Findings(NamedTuple):
    """Every agent's record about one epoch. In the morning, a field that is not in `KEPT` has its default."""

    movement: MovementEpoch
    psd: PsdEpoch
    breathing: BreathingEpoch
    snoring: SnoreEpoch
    apnea: ApneaEpoch
    onset: OnsetEpoch
    live: StageEpoch


def noted(records: Sequence[Record]) -> Notes:
    return [[getattr(record, name) for name in names] for record, names in zip(records, KEPT, strict=True)]


def recalled(last: Record, night: Sequence[Notes]) -> list[Findings]:
    """The findings of each epoch of the night that ends with this record."""
    rows, start_ms = [], last.t_ms - last.epoch * EPOCH_MS
    fields = [("track", "night", "revision", "epoch", "t_ms", *names) for names in KEPT]
    for epoch, notes in enumerate(night):
        about = [last.track, last.night, last.revision, epoch, start_ms + epoch * EPOCH_MS]
        rows.append(list(map(dict, map(zip, fields, [about + values for values in notes]))))
    return msgspec.convert(rows, list[Findings])


class Staged(NamedTuple):
    """An epoch's stage, in the light of the whole night."""

    presence: Presence
    stage: Stage | None
    confidence: float | None
    sensors: list[Channel]
