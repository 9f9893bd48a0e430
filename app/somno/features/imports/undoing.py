"""Takes an upload's files out again: their nights go, and a night that they were combined with is scored without."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from zoneinfo import ZoneInfo

from msgspec import Struct, structs

from somno.core.queries.nights import find_night
from somno.core.rendering import day
from somno.core.wording import pluralize
from somno.features.imports import queries
from somno.features.imports.combining import combined_night, has_samples, samples_of, store_piece
from somno.features.imports.contributions import Contribution, without
from somno.features.imports.service import await_result
from somno.features.reimport.additions import take_back
from somno.features.rescoring import queries as stored
from somno.features.rescoring.spans import Combination, Piece, overlapping
from somno_agents.sink.erased import mark_erased, sinks_paused
from somno_agents.sink.nights import as_recorded, mark_naps, mark_parts
from somno_gateway.client import Publisher
from somno_gateway.replay import replay
from somno_schemas.clock import now_ms
from somno_schemas.database import Connection
from somno_schemas.errors import SomnoError
from somno_schemas.tracks import bed_of, live_track

# A transaction holds the sleeper's lock, so a long import gives it up every so many nights.
_BATCH_NIGHTS = 100


class Removal(Struct, frozen=True):
    """The ids of the nights that are gone, and of those that are scored again. `notes` name what had to stay.

    `more_removed` says that what a download restored beside its nights is gone too.
    """

    removed: list[str]
    scored_again: list[str]
    notes: list[str]
    more_removed: bool = False

    def __str__(self) -> str:
        counts = ((self.removed, "removed"), (self.scored_again, "scored again without it"))
        done = " and ".join(f"{pluralize(len(nights), 'night')} {verb}" for nights, verb in counts if nights)
        said = f"The upload is undone: {done}." if done else "The upload is undone, and no night has changed."
        return f"{said} What it added to the diary, settings and alarms is gone." if self.more_removed else said


def undo_upload(connection: Connection, sleeper: str, upload: queries.Upload) -> Removal:
    """Takes out all that only this upload brought. Pass the nights that are left to `score_again`."""
    if upload.state not in ("done", "failed"):
        raise SomnoError("this upload is still under way: wait until it is done")
    if not queries.try_lock(connection, sleeper):
        raise SomnoError("other files of yours are being stored: try again when they are done")
    try:
        # First, as its contributions tell whether a later download holds the same.
        more_removed, notes = take_back(connection, sleeper, upload.id)
        removal = take_out(connection, sleeper, queries.contributions_of_upload(connection, upload.id))
        removal = structs.replace(removal, notes=removal.notes + notes, more_removed=more_removed)
        queries.mark_undone(connection, upload.id, removal.notes)
    finally:
        queries.unlock(connection, sleeper)
    return removal


def score_again(connection: Connection, night: str, publisher: Publisher, wait: bool) -> None:
    """Scores a night from the pieces that it has left."""
    if combined := combined_night(connection, night):
        revision = now_ms()
        replay(combined.messages(revision), publisher)
        if wait:
            await_result(connection, combined.start_at(revision), combined.span)


def take_out(
    connection: Connection, sleeper: str, contributions: Sequence[Contribution], replacing: bool = False
) -> Removal:
    """Deletes these contributions, and the samples and nights that no other contribution holds. It is safe to repeat.

    What is `replacing` knows that a feed's unnamed files are its own.
    """
    ids = {it.id for it in contributions}
    gone, left = defaultdict(list), defaultdict(list)
    for contribution in queries.contributions_of_feeds(connection, [it.feed for it in contributions]):
        if contribution.id in ids:
            gone[contribution.feed].append(contribution)
        elif contribution.file or not replacing:
            left[contribution.feed].append(contribution)
    combined = stored.combinations_with(connection, list(gone))
    before = queries.listed_nights(
        connection, [*(each.night for each in combined), *(it.night for it in contributions)]
    )
    shared = {piece.feed for each in combined for piece in each.pieces}
    alone = [feed for feed in gone if not left[feed] and feed not in shared]
    for first in range(0, len(alone), _BATCH_NIGHTS):
        feeds = alone[first : first + _BATCH_NIGHTS]
        delete_nights(connection, sleeper, {gone[feed][0].night for feed in feeds}, feeds=feeds)
    changed: dict[str, bool] = {}
    for feed in gone.keys() - set(alone):
        files = {it.file for it in left[feed]}
        lost = [it for it in gone[feed] if it.file not in files]
        if not files or ("" not in files and any(it.channels for it in lost)):
            changed |= _cut(connection, sleeper, lost, left[feed])
    queries.delete_contributions(connection, contributions)
    again = [night for night, can in changed.items() if can and stored.combination_of(connection, night)]
    rows = (find_night(connection, night) for night, can in changed.items() if not can)
    notes = [
        f"the night that ends on {day(row.ended_at.astimezone(ZoneInfo(row.zone)))} keeps the signals that were to be "
        "taken out, because its other raw samples are no longer kept. You can delete that night"
        for row in rows
        if row
    ]
    # A night that lives on under another id is not removed.
    lives_on = {gone[feed][0].night for feed in gone if left[feed]}
    lives_on |= {each.night for each in combined if any(it.feed not in gone or left[it.feed] for it in each.pieces)}
    return Removal(
        [night for night in before if night not in lives_on and not find_night(connection, night)], again, notes
    )


def _cut(connection: Connection, sleeper: str, lost: list[Contribution], left: list[Contribution]) -> dict[str, bool]:
    """Takes contributions out of one feed, and the feed out of its nights. Returns whether each can be scored again."""
    feed, own_night = lost[0].feed, lost[0].night
    combined = stored.combinations_with(connection, [feed])
    wholes = {each.night for each in combined} or {own_night}
    pieces = {(it.feed, it.start.t_ms): it for each in combined for it in each.pieces}
    others = [piece for piece in pieces.values() if piece.feed != feed]
    own = next((it for it in pieces.values() if it.feed == feed), None) or _piece_of(connection, own_night)
    if not all(has_samples(connection, piece) for piece in others) or (
        left and not (own and has_samples(connection, own))
    ):
        return _cut_expired(connection, sleeper, lost, left, combined)
    rest = without(samples_of(connection, own), lost) if left and own else None
    with connection.transaction():
        if rest and own:
            start = structs.replace(own.start, track=live_track(bed_of(feed)), t_ms=rest.start_ms)
            others.append(piece := store_piece(connection, rest, start))
            moved = [structs.replace(it, feed=piece.feed, night=start.night) for it in left]
            queries.add_contributions(connection, sleeper, moved)
        queries.delete_feeds(connection, [feed])
        stored.delete_combinations(connection, wholes)
        nights = [Combination.of(group) for group in overlapping(others)]
        for night in nights:
            stored.save_combination(connection, night)
    heir = max(nights, key=lambda each: each.end_ms - each.start.t_ms).night if nights else None
    delete_nights(connection, sleeper, {own_night, *wholes} - {piece.start.night for piece in others}, heir)
    return {night.night: True for night in nights}


def _piece_of(connection: Connection, night: str) -> Piece | None:
    origin = stored.origin_of(connection, night)
    return (
        Piece(*origin, stored.recording_of(connection, night)[1]) if origin and find_night(connection, night) else None
    )


def _cut_expired(
    connection: Connection,
    sleeper: str,
    lost: list[Contribution],
    left: list[Contribution],
    combined: list[Combination],
) -> dict[str, bool]:
    """Nothing can be scored again. A night that the combined one had taken in comes back as it was; any other stays."""
    feed, own_night = lost[0].feed, lost[0].night
    wholes = {each.night for each in combined} or {own_night}
    if left:
        return dict.fromkeys(wholes, False)
    others = [piece.start.night for each in combined for piece in each.pieces if piece.feed != feed]
    if len(others) == 1 and others[0] not in wholes and find_night(connection, others[0]):
        delete_nights(connection, sleeper, {own_night, *wholes}, others[0], [feed])
        return {}
    with connection.transaction():
        queries.delete_feeds(connection, [feed])
        for each in combined:
            stored.keep_pieces(connection, each.night, [piece for piece in each.pieces if piece.feed != feed])
    delete_nights(connection, sleeper, {own_night} - wholes - set(others))
    return dict.fromkeys(wholes, False)


def delete_nights(
    connection: Connection, sleeper: str, nights: Collection[str], heir: str | None = None, feeds: Sequence[str] = ()
) -> None:
    """Deletes nights and feeds that came from files. Their corrections pass to `heir`, or else go with them."""
    nights = queries.never_live(connection, nights) if nights else []
    if not (nights or feeds):
        return
    # On Kafka, their results may still be on their way.
    with sinks_paused(connection):
        mark_erased(connection, [(f"night/{night}", 0, now_ms()) for night in nights])
    with as_recorded(connection, sleeper, [*nights, *filter(None, [heir])]):
        queries.pass_corrections(connection, nights, heir)
        queries.delete_feeds(connection, feeds)
        for start, end in queries.delete_nights(connection, nights):
            mark_parts(connection, sleeper, start)
            mark_naps(connection, sleeper, start, end)
