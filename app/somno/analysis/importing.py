"""Turns nights that another product has scored into `Night` messages."""

from collections.abc import Iterable

import msgspec

from somno_agents.scoring.assessment import upgrade_night
from somno_agents.scoring.score import with_score
from somno_agents.signals.scores import SLEEP_GOAL_MIN
from somno_gateway.imported import ImportedNight, Totals
from somno_schemas.clock import HOUR_MS, MINUTE_MS
from somno_schemas.errors import SomnoError
from somno_schemas.night import Night, Notice, Summary
from somno_schemas.records import STAGES
from somno_schemas.samples import EPOCH_MS, MAX_NIGHT_MS, NightStart
from somno_schemas.tracks import SOMNO, checked_name, night_id, replay_track
from somno_schemas.wire import encode

# Products round their totals.
_SLACK_MIN = 5
_OTHER_SLEEPS = Notice(
    "other_sleeps", "The product states more sleep than fits between these times. It may count the day's naps too."
)


def to_nights(
    imported: Iterable[ImportedNight], bed: str, sleeper: str, zone: str, revision: int, *, own_zones: bool = True
) -> list[Night]:
    """Builds the `Night` messages in order of time. Of a night that comes twice, the fuller one is kept.

    Args:
        zone: Where to show a night whose file names no zone, and without `own_zones` every night.
        revision: The Unix milliseconds of this import, so that a later export replaces an earlier one.
    """
    fullest = sorted(imported, key=lambda night: (night.start_ms, night.source, len(night.epochs), night.end_ms))
    distinct = {(night.start_ms, night.source): night for night in fullest}.values()
    return [to_night(night, bed, sleeper, (own_zones and night.zone) or zone, revision) for night in distinct]


def to_night(imported: ImportedNight, bed: str, sleeper: str, zone: str, revision: int) -> Night:
    """Builds the `Night` message of one imported night. Raises SomnoError if it breaks the message's limits."""
    source, start_ms = checked_name(imported.source, "source"), imported.start_ms
    end_ms = max(imported.end_ms, start_ms + (len(imported.epochs) - 1) * EPOCH_MS)
    if not 0 < end_ms - start_ms <= MAX_NIGHT_MS:
        hours = (end_ms - start_ms) / HOUR_MS
        raise SomnoError(f"a night from {source} lasts {hours:g} hours; it must be 0 to {MAX_NIGHT_MS // HOUR_MS}")
    name = night_id(checked_name(sleeper, "sleeper"), start_ms, source)
    track = replay_track("file", bed, name, _stored_revision(imported, revision))
    try:
        start = NightStart(
            track=track,
            sleeper=sleeper,
            zone=zone,
            t_ms=start_ms,
            simulated=imported.simulated,
            methods=imported.methods,
            source=source,
        )
        summary = imported.summary or Summary((end_ms - start_ms) / MINUTE_MS, no_signal_min=0, out_of_bed_min=0)
        night = Night(
            track=track,
            start=start,
            end_ms=end_ms,
            summary=summary,
            epochs=imported.epochs,
            reported=imported.reported,
            imported_ms=revision,
        )
        night = upgrade_night(night)
        if imported.totals:
            night = msgspec.structs.replace(night, summary=_with_totals(night.summary, imported.totals))
        # Only decoding checks a message's limits, and the sink would refuse it out of the user's sight.
        checked = msgspec.json.decode(encode(night), type=Night)
        # A reader may share equal epochs between years of nights, and decoding makes an object of each.
        return msgspec.structs.replace(checked, epochs=night.epochs) if checked.epochs == night.epochs else checked
    except ValueError as error:
        raise SomnoError(f"a night from {source} cannot be used: {error}") from None


def _with_totals(summary: Summary, totals: Totals) -> Summary:
    """The summary with the figures that the product states in place of its own."""
    minutes = (totals.awake_min, totals.light_min, totals.deep_min, totals.rem_min)
    by_stage = dict(zip(("wake", "light", "deep", "rem"), minutes, strict=True))
    stated = {stage: value for stage in STAGES if (value := by_stage[stage]) is not None}
    # Zeros for every stage of sleep say that the night was not staged.
    staged_min = sum(value for stage, value in stated.items() if stage != "wake")
    asleep_min = totals.asleep_min
    if asleep_min is None and staged_min and "light" in stated:
        asleep_min = staged_min
    measured_min = totals.in_bed_min or summary.recorded_min - summary.no_signal_min
    # A hypnogram has 0 for a stage that the product cannot tell.
    counted = {stage: value for stage, value in summary.stage_min.items() if value or stage == "wake"}
    figures = {
        "total_sleep_min": asleep_min,
        "stage_min": counted | stated if staged_min else None,
        "efficiency": round(min(1, asleep_min / measured_min), 4) if asleep_min is not None and measured_min else None,
        "onset_latency_min": totals.latency_min,
        "waso_min": totals.waso_min,
        "snore_min": totals.snore_min,
        "resting_heart_rate": totals.heart_rate,
        "rmssd_ms": totals.rmssd_ms,
        "breath_rate": totals.breath_rate,
        "spo2_mean": totals.spo2_mean,
        "notices": summary.notices + [_OTHER_SLEEPS] * ((asleep_min or 0) > summary.recorded_min + _SLACK_MIN),
    }
    known = {name: value for name, value in figures.items() if value is not None}
    return with_score(msgspec.structs.replace(summary, **known), SLEEP_GOAL_MIN)


def _stored_revision(imported: ImportedNight, revision: int) -> int:
    """The revision to store it at, so that a poorer copy of a night never replaces a richer one."""
    if imported.source == SOMNO or imported.exported:
        # Somno's own export has the id of its original, which may have samples, records and a profile.
        return 0
    # In seconds, a record without stages ranks below any that has them, and still above its own earlier copies.
    return revision if imported.epochs else revision // 1000
