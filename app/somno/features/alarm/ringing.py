"""What a person can do about a ring: snooze it, dismiss it, rate the waking, or ask for a test ring."""

import secrets
import time

from somno.core.queries.beds import Bed, beds_of
from somno.features.alarm.queries import Connect
from somno.features.alarm.queries.occurrences import add_occurrences, lock_planned, planned_occurrences
from somno.features.alarm.queries.plans import mark_plans_stale
from somno.features.alarm.queries.ratings import last_waking, rated_wakings, save_eagerness, save_rating
from somno.features.alarm.queries.rings import Ring, first_ring
from somno.features.alarm.request import MAX_SNOOZE_MIN
from somno.features.alarm.service import apply_event
from somno.features.alarm.states import UNANSWERED, Event, Occurrence
from somno_agents.signals.eagerness import BEST, WORST, Waking, eagerness
from somno_schemas import clock
from somno_schemas.alarm import LAST_ROUND, LATE_RING_MS, Sound
from somno_schemas.clock import DAY_MS, MINUTE_MS
from somno_schemas.database import Connection
from somno_schemas.errors import SomnoError


def snooze(connection: Connection, bed: Bed, now_ms: int, minutes: float | None = None) -> list[Occurrence]:
    """Silences whatever is ringing, to ring again after its own snooze or after `minutes`."""
    if minutes is not None and not 0 < minutes <= MAX_SNOOZE_MIN:
        raise SomnoError(f"a snooze lasts more than 0 and up to {MAX_SNOOZE_MIN} minutes, not {minutes:g}")
    with connection.transaction():
        ringing = [occ for occ in lock_planned(connection, bed.name, now_ms) if is_ringing(occ, now_ms)]
        if not ringing:
            raise SomnoError(f"no alarm is ringing at bed {bed.name}")
        if any(occ.round >= LAST_ROUND for occ in ringing):
            raise SomnoError(f"an alarm can be snoozed {LAST_ROUND} times: dismiss it")
        to_ms = None if minutes is None else now_ms + round(minutes * MINUTE_MS)
        return apply_event(connection, ringing, Event("snooze", now_ms, to_ms=to_ms))


def dismiss(connection: Connection, bed: Bed, now_ms: int) -> list[Occurrence]:
    """Ends the occurrences that `to_dismiss` finds, and returns them."""
    with connection.transaction():
        if not (ending := to_dismiss(lock_planned(connection, bed.name, now_ms), now_ms)):
            raise SomnoError(
                f"no alarm is ringing or snoozed at bed {bed.name}: `somno alarm skip` leaves out the next"
            )
        return apply_event(connection, ending, Event("dismiss", now_ms))


def to_dismiss(planned: list[Occurrence], now_ms: int) -> list[Occurrence]:
    """What Dismiss would end: what is ringing, or else what is snoozed, or else an alarm whose window is open."""
    ringing = [occ for occ in planned if is_ringing(occ, now_ms)]
    snoozed = [occ for occ in planned if occ.state == "snoozed"]
    return ringing or snoozed or [occ for occ in planned if occ.opens_ms <= now_ms][:1]


def is_ringing(occ: Occurrence, now_ms: int) -> bool:
    """Whether an occurrence rings, or should. Past its deadline a unit rings by itself, even with no scheduler."""
    return occ.state in (*UNANSWERED, "ringing") or occ.deadline_ms <= now_ms


def start_test(connection: Connection, bed: Bed, now_ms: int, sound: Sound | None = None) -> Occurrence:
    """Adds a test ring, whose deadline is now. Without a `sound`, it has the next alarm's."""
    sounds = (occ.sound for occ in planned_occurrences(connection, [bed.name], now_ms) if occ.alarm)
    occ = Occurrence(
        id=f"test-{secrets.token_hex(4)}",
        bed=bed.name,
        alarm=None,
        zone=bed.zone,
        set_ms=now_ms,
        opens_ms=now_ms,
        deadline_ms=now_ms,
        until_ms=now_ms + LATE_RING_MS,
        label="Test",
        sound=sound or next(sounds, "chime"),
    )
    with connection.transaction():
        add_occurrences(connection, [occ])
        mark_plans_stale(connection, [bed.name])
    return occ


def run_test_ring(connect: Connect, bed: Bed, timeout_s: float, sound: Sound | None = None) -> Ring | None:
    """Starts a test ring and waits for a unit to acknowledge it. If none does, the test is withdrawn."""
    with connect() as connection:
        test, stop_at_s = start_test(connection, bed, clock.now_ms(), sound), time.monotonic() + timeout_s
    ring = None
    try:
        # Until the scheduler has seen the answer too, pages would say that no device has rung.
        while not (ring and ring.units and ring.state != "asked") and time.monotonic() < stop_at_s:
            time.sleep(0.1)
            with connect() as connection:
                ring = first_ring(connection, test.id)
    finally:
        if not (ring and ring.units):
            with connect() as connection:
                _cancel_test(connection, test, clock.now_ms())
    return ring


def _cancel_test(connection: Connection, test: Occurrence, now_ms: int) -> None:
    """Withdraws a test, so that a unit which comes back later does not ring it."""
    with connection.transaction():
        still_there = [occ for occ in lock_planned(connection, test.bed, now_ms) if occ.id == test.id]
        apply_event(connection, still_there, Event("cancel", now_ms))


def rate_waking(connection: Connection, bed: Bed, rating: int, now_ms: int) -> int:
    """Rates the last waking, in place of any rating that it had. Returns when it rang."""
    checked_rating(rating)
    waking = last_waking(connection, bed.name, now_ms - DAY_MS)
    if waking is None:
        raise SomnoError(f"no alarm has rung at bed {bed.name} in the last 24 hours, so there is no waking to rate")
    occurrence_id, rang_ms = waking
    rate_occurrence(connection, bed.sleeper, occurrence_id, rating)
    return rang_ms


def rate_occurrence(connection: Connection, sleeper: str, occurrence_id: str, rating: int | None) -> None:
    """Stores or clears a rating, and fits the sleeper's eagerness to all ratings anew, so that each counts once."""
    with connection.transaction():
        save_rating(connection, occurrence_id, sleeper, rating)
        wakings = map(Waking._make, rated_wakings(connection, sleeper))
        save_eagerness(connection, sleeper, eagerness(wakings))
        mark_plans_stale(connection, (each.name for each in beds_of(connection, sleeper)))


def checked_rating(rating: int) -> int:
    """Returns the rating, or raises a `SomnoError` if it is off the scale."""
    if not WORST <= rating <= BEST:
        raise SomnoError(f"a rating is {WORST} (groggy) to {BEST} (fresh), not {rating}")
    return rating
