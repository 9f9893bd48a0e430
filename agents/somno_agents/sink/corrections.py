"""What a person can correct in a night, and what the nights then become. Nothing here touches the database."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Literal

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from somno_agents.agents.apnea.screening import screen_again
from somno_agents.scoring.assessment import Extras, assess_night
from somno_agents.scoring.notices import LOW_OXYGEN
from somno_agents.scoring.summary import Stillness, stillness_of
from somno_agents.signals.oximetry import LOW, Levels
from somno_agents.signals.scores import SLEEP_GOAL_MIN
from somno_schemas.clock import HOUR_MS, MINUTE_MS
from somno_schemas.night import CORRECTED, REMOVED, Night, NightEpoch, Notice, Summary
from somno_schemas.samples import EPOCH_MS, EPOCH_S, MAX_NIGHT_MS, NightStart
from somno_schemas.tracks import MANUAL, live_track, night_id
from somno_schemas.wire import to_ms

Kind = Literal["delete", "trim", "awake", "split", "join", "move", "nap", "not_nap", "add"]

# A deleted night that later grows by more than this has gained a sleep that nobody deleted.
GROWTH_MS = HOUR_MS
_MEAN_OXYGEN = " Its oxygen figures rest on half-minute means, which miss brief dips."


class Correction(Struct, frozen=True, kw_only=True):
    """One correction of a night, which then ran from `was_start` to `was_end`.

    `start` and `end` are what a trim keeps, or the time awake. `start` is also where a split cuts, and where a move
    puts the night's start. `other` is the night that a split makes or a join takes in. `made_by` is an account, and
    empty for the command line.
    """

    id: int = 0
    night: str
    kind: Kind
    made_by: str
    made_at: datetime
    was_start: datetime
    was_end: datetime
    start: datetime | None = None
    end: datetime | None = None
    zone: str | None = None
    other: str | None = None

    @property
    def nights(self) -> set[str]:
        """The ids of the nights that it changes."""
        return {self.night, self.other or self.night}

    def new_night(self, sleeper: str) -> str:
        """The id for the night that a split or an addition makes."""
        return night_id(sleeper, to_ms(self.made_at), self.kind)


class CorrectedNight(Struct, frozen=True):
    """A night after corrections. `basis` is the recording that it rests on, and `origin` that recording's id.

    `part_of` is the night's own id if it is deleted, or else that of the night that it was joined to.
    """

    night: Night
    basis: Night
    origin: str
    moved_ms: int = 0
    nap: bool | None = None
    part_of: str | None = None


def linked(corrections: Sequence[Correction], nights: Iterable[str]) -> list[Correction]:
    """The corrections of these nights, and of all that splits and joins tie to them."""
    ids = set(nights)
    while more := {night for each in corrections if each.nights & ids for night in each.nights} - ids:
        ids |= more
    return [each for each in corrections if each.night in ids]


def apply_corrections(
    sleeper: str, recorded: Iterable[Night], corrections: Iterable[Correction]
) -> dict[str, CorrectedNight]:
    """The nights by id after the corrections, oldest first. One that no longer fits its night is passed over."""
    nights = {each.start.night: CorrectedNight(each, each, each.start.night) for each in recorded}
    for each in corrections:
        if each.kind == "add":
            added = _added(sleeper, each)
            nights[each.night] = CorrectedNight(added, added, each.night)
        elif each.night in nights:
            nights |= _apply(each, nights)
    return {night: replace(each, night=_summed_up(night, each)) for night, each in nights.items()}


def _apply(correction: Correction, nights: dict[str, CorrectedNight]) -> dict[str, CorrectedNight]:
    """The nights that one correction changes."""
    own, other = nights[correction.night], correction.other or ""
    night = own.night
    start_ms = to_ms(correction.start) if correction.start else night.start.t_ms
    end_ms = to_ms(correction.end) if correction.end else night.end_ms
    match correction.kind:
        case "delete":
            rest = _without(night, to_ms(correction.was_start), to_ms(correction.was_end))
            own = replace(own, night=rest) if rest else replace(own, part_of=correction.night)
        case "trim":
            own = replace(own, night=_between(night, start_ms, end_ms) or night)
        case "awake":
            own = replace(own, night=_awake(night, start_ms, end_ms))
        case "move":
            by_ms = start_ms - to_ms(correction.was_start) if correction.start else 0
            start = replace(night.start, t_ms=night.start.t_ms + by_ms, zone=correction.zone or night.start.zone)
            moved = replace(night, start=start, end_ms=night.end_ms + by_ms)
            own = replace(own, night=moved, moved_ms=own.moved_ms + by_ms)
        case "nap" | "not_nap":
            own = replace(own, nap=correction.kind == "nap")
        case "split":
            first, second = _between(night, night.start.t_ms, start_ms), _between(night, start_ms, night.end_ms)
            if first and second:
                later = replace(own, night=replace(second, reported=None), nap=None)
                return {correction.night: replace(own, night=first, nap=None), other: later}
        case "join" if other in nights and (joined := _joined(night, nights[other].night)):
            basis = max(own.basis, nights[other].basis, key=lambda each: len(_oxygen(each)))
            return {
                correction.night: replace(own, night=joined, basis=basis, nap=None),
                other: replace(nights[other], part_of=correction.night),
            }
    return {correction.night: own}


def _added(sleeper: str, correction: Correction) -> Night:
    track, start_ms = live_track(sleeper), to_ms(correction.was_start)
    start = NightStart(track=track, sleeper=sleeper, zone=correction.zone or "UTC", t_ms=start_ms, source=MANUAL)
    return Night(track=track, start=start, end_ms=to_ms(correction.was_end), summary=Summary(0, 0, 0), epochs=[])


def _epoch_from(night: Night, t_ms: int) -> int:
    """The number of the first epoch that begins at or after a time."""
    return max(0, -((night.start.t_ms - t_ms) // EPOCH_MS))


def _between(night: Night, start_ms: int, end_ms: int) -> Night | None:
    """The part of a night whose epochs begin between two times, if there is any."""
    first, last = _epoch_from(night, start_ms), _epoch_from(night, end_ms)
    start_ms, end_ms = night.start.t_ms + first * EPOCH_MS, min(night.end_ms, night.start.t_ms + last * EPOCH_MS)
    if end_ms <= start_ms:
        return None
    return replace(night, start=replace(night.start, t_ms=start_ms), end_ms=end_ms, epochs=night.epochs[first:last])


def _awake(night: Night, start_ms: int, end_ms: int) -> Night:
    """A gap or an empty bed stays what it is."""
    stretch = range(_epoch_from(night, start_ms), _epoch_from(night, end_ms))
    epochs = [
        replace(each, stage="wake", confidence=None) if number in stretch and each.stage else each
        for number, each in enumerate(night.epochs)
    ]
    return replace(night, epochs=epochs)


def _joined(first: Night, second: Night) -> Night | None:
    """Both as one night, with no signal between them. The second moves by under an epoch, onto the first's grid."""
    offset = _epoch_from(first, second.start.t_ms)
    end_ms = first.start.t_ms + offset * EPOCH_MS + second.end_ms - second.start.t_ms
    if not first.end_ms < end_ms <= first.start.t_ms + MAX_NIGHT_MS:
        return None
    gap = [NightEpoch()] * (offset - len(first.epochs))
    epochs = [*first.epochs[:offset], *gap, *second.epochs]
    reported = first.reported or second.reported
    return replace(first, end_ms=end_ms, epochs=epochs, reported=reported and replace(reported, nap=None))


def _without(night: Night, start_ms: int, end_ms: int) -> Night | None:
    """What a night has gained on either side of a deleted span, if that is worth keeping."""
    before = _between(night, night.start.t_ms, start_ms) if start_ms - night.start.t_ms > GROWTH_MS else None
    after = _between(night, end_ms, night.end_ms) if night.end_ms - end_ms > GROWTH_MS else None
    return _joined(before, after) if before and after else before or after


def _summed_up(name: str, corrected: CorrectedNight) -> Night:
    """The night with its figures anew, and a notice that it was corrected."""
    night, basis, caveat = corrected.night, corrected.basis, ""
    length_min = (night.end_ms - night.start.t_ms) / MINUTE_MS
    if corrected.part_of:
        words = "This night was deleted." if corrected.part_of == name else "This night was joined to the one before."
        summary = Summary(0, 0, 0, notices=[Notice(REMOVED, words)], goal_min=SLEEP_GOAL_MIN)
        return replace(night, end_ms=night.start.t_ms, summary=summary, epochs=[], reported=None)
    if night.start.source == MANUAL:
        return replace(night, summary=Summary(length_min, 0, 0, total_sleep_min=length_min, goal_min=SLEEP_GOAL_MIN))
    if night.epochs != basis.epochs:
        night, caveat = _assessed(night, basis)
    elif not night.epochs and night.end_ms - night.start.t_ms != basis.end_ms - basis.start.t_ms:
        # Stated totals cannot be shared out.
        night = replace(night, summary=Summary(length_min, 0, 0, goal_min=SLEEP_GOAL_MIN))
    notices = [each for each in night.summary.notices if each.kind != CORRECTED]
    notices.append(Notice(CORRECTED, f"This night was corrected by hand.{caveat}"))
    return replace(night, summary=replace(night.summary, notices=notices))


def _assessed(night: Night, basis: Night) -> tuple[Night, str]:
    """Assesses changed epochs. Also returns what the reader must know of the oxygen figures."""
    old, oxygen, caveat = basis.summary, _oxygen(night), ""
    if _unstaged(night) == _unstaged(basis):
        stillness, apnea = Stillness(old.onset_by_movement_min, old.still_min, old.still_cycles), old.apnea
        levels = (
            Levels(old.spo2_mean, old.spo2_min, old.spo2_below_90_min or 0) if old.spo2_mean and old.spo2_min else None
        )
    else:
        stillness, levels = stillness_of([each.moves for each in night.epochs]), _levels(oxygen)
        apnea = screen_again(night.epochs, old.apnea, by_svm=night.start.methods.apnea == "svm")
        caveat = "" if all(each.spo2_s for each in oxygen) else _MEAN_OXYGEN
    means = np.array([None if each.presence == "out_of_bed" else each.spo2 for each in night.epochs], float)
    extras = Extras(stillness, apnea, means.repeat(EPOCH_S) if oxygen else None, oxygen=levels)
    start = replace(night.start, setting="all-day" if old.has_notice("found_in_day") else "bed")
    assessed = assess_night(start, night.end_ms, night.epochs, extras)
    summary = assessed.summary
    if not old.stage_min and not summary.stage_min:
        # The reason why the recording has no stages still holds, though its epochs no longer show it.
        summary.notices = [each for each in summary.notices if each.kind == LOW_OXYGEN]
        summary.notices += [each for each in old.notices if each.kind != LOW_OXYGEN]
    return replace(night, summary=summary, epochs=assessed.epochs), caveat


def _unstaged(night: Night) -> list[NightEpoch]:
    return [replace(each, stage=None, confidence=None) for each in night.epochs]


def _oxygen(night: Night) -> list[NightEpoch]:
    return [each for each in night.epochs if each.spo2 and each.presence != "out_of_bed"]


def _levels(epochs: list[NightEpoch]) -> Levels | None:
    """The oxygen figures from each epoch's share of them, if any has one. Elsewhere the mean stands for the seconds."""
    if not any(each.spo2_s for each in epochs):
        return None
    shares = np.array([(it.spo2_s, it.spo2_min, it.spo2_below_90_s) for it in epochs], float)
    means = np.array([each.spo2 for each in epochs], float)
    by_means = np.column_stack([np.full(len(means), EPOCH_S), means, EPOCH_S * (means < LOW)])
    measured_s, lowest, below_s = np.where(np.isnan(shares), by_means, shares).T
    return Levels.rounded(np.average(means, weights=measured_s), lowest.min(), below_s.sum())
