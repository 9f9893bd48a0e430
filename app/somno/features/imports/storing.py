"""Decides how the nights of one upload go in: as new ones, into stored ones, or in place of an earlier reading."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import NamedTuple
from zoneinfo import ZoneInfo

from msgspec import structs

from somno.analysis.reading import ZonedReading
from somno.core.queries.nights import find_night
from somno.core.rendering import day
from somno.core.wording import pluralize
from somno.features.imports import queries
from somno.features.imports.carrying import carried_over, successors
from somno.features.imports.combining import (
    as_piece,
    combined_night,
    has_samples,
    neighbours,
    pieces_of,
    samples_of,
    store_piece,
)
from somno.features.imports.contributions import Contribution, recorded_contributions, scored_contributions, without
from somno.features.imports.service import AssignedNights, Replay, await_earlier
from somno.features.imports.undoing import delete_nights, take_out
from somno.features.rescoring import queries as stored
from somno.features.rescoring.spans import Combination, Piece, overlapping
from somno_agents.sink.corrected_nights import corrections_of, save_correction
from somno_agents.sink.corrections import Correction, linked
from somno_agents.sink.nights import as_recorded
from somno_gateway.files.timeline import disagreement
from somno_gateway.nights import RecordedNight
from somno_schemas.channels import Channel
from somno_schemas.clock import HOUR_MS, now_ms
from somno_schemas.database import Connection
from somno_schemas.errors import SomnoError
from somno_schemas.samples import EPOCH_MS, MAX_NIGHT_MS, NightStart
from somno_schemas.wire import to_datetime

_LOCK_POLL_S = 0.2


class LeftOutError(SomnoError):
    """A night cannot be stored without harm to one that is there."""

    def __init__(self, piece: Piece, reason: str) -> None:
        super().__init__(f"the recording that ends on {_date(piece.start, piece.end_ms)} is left out: {reason}")


class _Plan(NamedTuple):
    """How one night goes in. It joins the nights in `groups`, and covers the stored contributions in `held`."""

    night: RecordedNight
    own: Piece
    contributions: list[Contribution]
    held: list[Contribution]
    groups: list[list[Piece]]


@contextmanager
def one_at_a_time(connection: Connection, sleeper: str) -> Iterator[None]:
    """Waits for the sleeper's other uploads, so that each sees the nights of those before it."""
    while not queries.try_lock(connection, sleeper):
        time.sleep(_LOCK_POLL_S)
    try:
        yield
    finally:
        queries.unlock(connection, sleeper)


class Storing:
    """Prepares the database for the nights of one upload. It adds what it does to the reading's warnings."""

    def __init__(
        self, connection: Connection, upload: str, reading: ZonedReading, assigned: AssignedNights, on_kafka: bool
    ) -> None:
        self._connection, self._upload, self._reading, self._assigned = connection, upload, reading, assigned
        self._sleeper, self._on_kafka = assigned.bed.sleeper, on_kafka
        self._unscored: set[str] = set()

    def replays(self) -> Iterator[Replay]:
        """The nights to score. Send each before asking for the next, and the scored nights after the last."""
        self._replace_earlier_readings()
        refusals = []
        for night in self._assigned.recorded:
            try:
                plan = self._plan(night)
            except LeftOutError as refusal:
                refusals.append(refusal)
            else:
                yield from self._combine(plan) if plan.groups else self._add(plan)
        if refusals and len(refusals) == len(self._assigned.recorded) and not self._assigned.imported:
            raise refusals[0]
        self._reading.warnings += map(str, refusals)
        for name in sorted(self._unscored):
            yield from self._scored_again(name)

    def claim_unrecorded(self, nights: list[str]) -> None:
        """Makes nights that have no recording this upload's. Call it before they are stored."""
        self._claim([Contribution(night, f"file/{self._sleeper}/{night}") for night in nights])

    def _replace_earlier_readings(self) -> None:
        """Takes out what these files gave when they were read with another zone, start or unit."""
        connection, assigned = self._connection, self._assigned
        scored = scored_contributions(self._reading, assigned.imported)
        recorded = [it for night in assigned.recorded for it in recorded_contributions(self._reading, night, "", "")]
        readings = {(it.file, it.digest) for it in scored + recorded}
        earlier = queries.contributions_of_files(connection, self._sleeper, {file for file, _ in readings})
        stale = [it for it in earlier if (it.file, it.digest) not in readings]
        # Nothing goes unless all that is to take its place can be stored.
        for night in assigned.recorded if stale else ():
            self._plan(night, stale)
        self._claim(scored)
        if stale:
            corrections = corrections_of(connection, self._sleeper)
            old = _with_spans(stale, queries.recorded_spans(connection, {it.night for it in stale}))
            removal = take_out(connection, self._sleeper, stale, replacing=True)
            queries.mark_replaced(connection, {it.upload for it in stale if it.upload} - {self._upload})
            self._unscored |= set(removal.scored_again)
            nights = pluralize(len({it.night for it in stale}), "night")
            self._reading.warnings += [
                f"this replaces {nights} from an earlier upload of the same file",
                *removal.notes,
            ]
            kept = {each.id for each in corrections_of(connection, self._sleeper)}
            if gone := [each for each in corrections if each.id not in kept]:
                self._carry_over(gone, old, scored)

    def _carry_over(self, corrections: list[Correction], old: list[Contribution], scored: list[Contribution]) -> None:
        """Stores the replaced nights' corrections for the new nights. The sink applies them as those arrive."""
        connection, assigned = self._connection, self._assigned
        new = _with_spans(scored, {each.start.night: (each.start.t_ms, each.end_ms) for each in assigned.imported})
        shared = set(queries.listed_nights(connection, [it.night for it in new]))
        for night in assigned.recorded:
            with suppress(LeftOutError):
                plan = self._plan(night)
                whole = Combination.of([*next(iter(plan.groups), []), plan.own]).night
                new += [structs.replace(it, night=whole) for it in plan.contributions]
                if plan.groups or find_night(connection, whole):
                    shared.add(whole)
        # Deleting or moving a night that has other recordings too would take those along.
        replaced = {
            night: successor
            for night, successor in successors(old, new).items()
            if successor.night not in shared
            or not {"delete", "move"} & {it.kind for it in linked(corrections, [night])}
        }
        others = {night for each in corrections for night in each.nights} - {it.night for it in old}
        carried = list(carried_over(corrections, replaced, queries.recorded_spans(connection, others)))
        with as_recorded(connection, self._sleeper, {night for each in carried for night in each.nights}):
            for each in carried:
                save_correction(connection, self._sleeper, each)
        if carried:
            self._reading.warnings.append(f"the new nights keep {pluralize(len(carried), 'correction')} made by hand")
        if lost := len(corrections) - len(carried):
            self._reading.warnings.append(
                f"{pluralize(lost, 'correction')} did not fit the new nights: look at those, and correct them again"
            )

    def _plan(self, night: RecordedNight, stale: Sequence[Contribution] = ()) -> _Plan:
        """Looks at what is stored, as it will be without `stale`. Raises LeftOutError if the night cannot go in."""
        connection, start = self._connection, self._assigned.start_of(night)
        own = as_piece(night, start)
        contributions = recorded_contributions(self._reading, night, start.night, own.feed)
        if self._on_kafka:
            await_earlier(lambda: self._has_arrived(own, [it.file for it in contributions]))
        around = neighbours(connection, start, night.end_ms)
        by_feed = defaultdict(list)
        feeds = [own.feed, *(piece.feed for each in around for piece in each.pieces)]
        for contribution in queries.contributions_of_feeds(connection, feeds):
            if contribution.file:
                by_feed[contribution.feed].append(contribution)
        going = {feed for feed, olds in by_feed.items() if all(old in stale for old in olds)}
        covered = {
            feed
            for feed, olds in by_feed.items()
            if all(old in stale or any(new.covers(old) for new in contributions) for old in olds)
        }
        for each in around:
            its_feeds = {piece.feed for piece in each.pieces}
            is_in_the_way = each.night == start.night or each.moved_here or its_feeds & (covered - going)
            if each.set_aside and is_in_the_way and not its_feeds <= going:
                raise LeftOutError(
                    own, f"a night at that time was {each.set_aside} by hand, so undo that under Nights first"
                )
        others = [piece for piece in pieces_of(connection, around) if piece.feed not in covered]
        held = [it for feed in covered for it in by_feed[feed] if it not in stale]
        groups = [[it for it in group if it is not own] for group in overlapping([*others, own]) if own in group]
        plan = _Plan(night, own, contributions, held, [group for group in groups if group])
        if len(plan.groups) == 1 and (whole := self._same_recording(plan, is_known=own.feed in by_feed)):
            held += [it for piece in whole.pieces for it in by_feed[piece.feed]]
            night = replace(night, start_ms=whole.start.t_ms, end_ms=max(night.end_ms, whole.end_ms))
            own = as_piece(night, self._assigned.start_of(night))
            return _Plan(night, own, recorded_contributions(self._reading, night, whole.night, own.feed), held, [])
        for group in plan.groups:
            self._check(plan, group, stale)
        return plan

    def _has_arrived(self, own: Piece, files: list[str]) -> bool:
        """Whether the sink has stored all that was sent of the nights that a piece overlaps."""
        connection = self._connection
        if queries.is_on_the_way(connection, self._upload, own, files):
            return False
        pieces = pieces_of(connection, neighbours(connection, own.start, own.end_ms))
        return all(stored.is_stored(connection, piece) or not has_samples(connection, piece) for piece in pieces)

    def _same_recording(self, plan: _Plan, is_known: bool) -> Combination | None:
        """The stored night, if it has this one's times and sensors, and either no samples or no known files."""
        connection, [group], own = self._connection, plan.groups, plan.own
        whole = Combination.of(group)
        sensors = {(each.source, signal.channel) for each in plan.night.recordings for signal in each.signals}
        if all(has_samples(connection, piece) for piece in group):
            is_alike = [(piece.feed, piece.end_ms) for piece in group] == [(own.feed, own.end_ms)]
            return whole if is_alike and not is_known and stored.sensors_of(connection, group[0]) == sensors else None
        channels = {channel for _, channel in sensors}
        channels |= {Channel.RR} if Channel.ECG in channels else set()
        is_alike = 0 <= own.start.t_ms - whole.start.t_ms < EPOCH_MS and abs(own.end_ms - whole.end_ms) <= EPOCH_MS
        return whole if is_alike and queries.channels_used(connection, whole.night) <= channels else None

    def _check(self, plan: _Plan, group: list[Piece], stale: Sequence[Contribution]) -> None:
        connection, own = self._connection, plan.own
        whole = Combination.of([*group, own])
        if whole.end_ms - whole.start.t_ms > MAX_NIGHT_MS:
            raise LeftOutError(own, f"with the nights that it overlaps, it lasts over {MAX_NIGHT_MS // HOUR_MS} hours")
        signals = [signal for each in plan.night.recordings for signal in each.signals]
        for piece in group:
            if not has_samples(connection, piece):
                raise LeftOutError(
                    own,
                    "it overlaps a night whose raw samples are no longer kept, so that night stays as it is. Upload "
                    "all of the night's files together, or delete the night first",
                )
            if not {channel for _, channel in stored.sensors_of(connection, piece)} & {it.channel for it in signals}:
                continue
            rest = without(samples_of(connection, piece), [it for it in stale if it.feed == piece.feed])
            theirs = [signal for each in rest.recordings for signal in each.signals] if rest else []
            if channel := disagreement(signals, theirs):
                raise LeftOutError(
                    own,
                    f"its {channel.spec.label} differs from that of the night stored for the same time. Check whose "
                    "it is, and its start and time zone, or delete that night first",
                )

    def _add(self, plan: _Plan) -> Iterator[Replay]:
        """Replays a night that overlaps no other."""
        connection, night = self._connection, plan.own.start.night
        is_repeat = {(it.feed, it.file) for it in plan.held} == {(it.feed, it.file) for it in plan.contributions}
        with connection.transaction():
            feeds = list({it.feed for it in plan.held})
            earlier = [each.night for each in stored.combinations_with(connection, feeds)]
            stored.delete_combinations(connection, [night, *earlier])
            queries.delete_samples(connection, [] if is_repeat else feeds)
            self._claim(plan.contributions, plan.held)
        yield self._assigned.replay_of(plan.night)
        delete_nights(connection, self._sleeper, {it.night for it in plan.held} - {night}, heir=night)

    def _combine(self, plan: _Plan) -> Iterator[Replay]:
        """Stores a night's samples beside those of the nights that it overlaps, and scores those again."""
        connection, start = self._connection, plan.own.start
        if plan.night.window:
            self._reading.warnings.append("a night that is combined with a stored one keeps its rings, without --alarm")
        with connection.transaction():
            # A recording that names no zone leaves the night in its own.
            zones = [self._assigned.named_zone(plan.night) or self._zone_of(group) for group in plan.groups]
            old_feeds = list({it.feed for it in plan.held})
            queries.delete_samples(connection, old_feeds)
            own = store_piece(connection, plan.night, start)
            self._claim([structs.replace(it, feed=own.feed) for it in plan.contributions], plan.held, combined=True)
            wholes = [Combination.of([*group, own], its) for group, its in zip(plan.groups, zones, strict=True)]
            for whole in wholes:
                stored.save_combination(connection, whole)
        for whole in wholes:
            date = _date(whole.start, whole.end_ms)
            self._reading.warnings.append(f"the night that ends on {date} is combined with what was stored of it")
            yield from self._scored_again(whole.night)
        kept = {piece.start.night for whole in wholes for piece in whole.pieces}
        delete_nights(connection, self._sleeper, {it.night for it in plan.held} - kept, heir=wholes[0].night)

    def _zone_of(self, group: list[Piece]) -> str:
        whole = Combination.of(group)
        return (stored.combination_of(self._connection, whole.night) or whole).start.zone

    def _scored_again(self, night: str) -> Iterator[Replay]:
        self._unscored.discard(night)
        if combined := combined_night(self._connection, night):
            yield combined.span, combined.messages(now_ms())

    def _claim(
        self, contributions: list[Contribution], held: Sequence[Contribution] = (), combined: bool = False
    ) -> None:
        """Stores this upload's contributions. Earlier uploads of the same samples get them in place of their own."""
        moved = [structs.replace(new, upload=old.upload) for old in held for new in contributions if new.covers(old)]
        queries.delete_contributions(self._connection, held)
        queries.add_contributions(self._connection, self._sleeper, moved)
        if not combined:
            queries.keep_earlier_nights(self._connection, self._sleeper, contributions)
        queries.add_contributions(
            self._connection, self._sleeper, [structs.replace(it, upload=self._upload) for it in contributions]
        )


def _with_spans(contributions: Sequence[Contribution], spans: dict[str, tuple[int, int]]) -> list[Contribution]:
    """Gives each contribution of a night that came scored the span of that night."""
    return [
        it if it.channels else structs.replace(it, from_ms=spans[it.night][0], to_ms=spans[it.night][1])
        for it in contributions
        if it.channels or it.night in spans
    ]


def _date(start: NightStart, end_ms: int) -> str:
    return day(to_datetime(end_ms).astimezone(ZoneInfo(start.zone)))
