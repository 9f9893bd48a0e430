"""Finds the stored nights that a recording overlaps, and makes one night of them."""

import secrets
from collections.abc import Iterable

from msgspec import structs

from somno.features.imports import queries
from somno.features.imports.contributions import Contribution
from somno.features.imports.queries import Neighbour
from somno.features.rescoring import queries as stored
from somno.features.rescoring.service import StoredNight, with_samples
from somno.features.rescoring.spans import Combination, Piece, overlapping
from somno_agents.sink.rows import rows_of
from somno_agents.sink.tables import Row, insert
from somno_gateway.client import Publisher
from somno_gateway.nights import RecordedNight
from somno_gateway.recording import blocks
from somno_gateway.replay import replay
from somno_schemas.channels import ROOM
from somno_schemas.clock import HOUR_MS, now_ms
from somno_schemas.database import Connection
from somno_schemas.samples import MAX_NIGHT_MS, NightEnd, NightStart
from somno_schemas.tracks import bed_of, feed_of, is_live, replay_track
from somno_schemas.wire import to_datetime

_FROM_A_DEVICE = "A recording that a device sent"


def neighbours(connection: Connection, start: NightStart, end_ms: int) -> list[Neighbour]:
    """The sleeper's nights that Somno has scored and that share time with this one, each with its pieces."""
    found = {each.night: each for each in queries.nights_around(connection, start, end_ms)}
    span = to_datetime(start.t_ms), to_datetime(end_ms)
    combined = stored.combinations_between(connection, start.sleeper, *span)
    combined += filter(None, (stored.combination_of(connection, night) for night in found))
    whole = {
        each.night: found.get(each.night, Neighbour(each.night, []))._replace(pieces=each.pieces, is_part=False)
        for each in combined
        if each.start.simulated == start.simulated
    }
    return [*whole.values(), *(_with_origin(connection, each) for each in found.values() if each.night not in whole)]


def _with_origin(connection: Connection, night: Neighbour) -> Neighbour:
    [piece] = night.pieces
    if origin := stored.origin_of(connection, night.night):
        start = structs.replace(origin[1], zone=piece.start.zone, methods=piece.start.methods)
        piece = Piece(origin[0], start, piece.end_ms)
    channels = {channel for _, channel in stored.sensors_of(connection, piece)}
    return night._replace(pieces=[structs.replace(piece, room_only=bool(channels) and channels <= set(ROOM))])


def pieces_of(connection: Connection, nights: Iterable[Neighbour]) -> list[Piece]:
    """The distinct pieces of these nights. A deleted or moved night has none, nor has a part without samples."""
    pieces: list[Piece] = []
    for night in nights:
        for piece in () if night.set_aside else night.pieces:
            is_known = any(it.feed == piece.feed and it.overlaps(piece.start.t_ms, piece.end_ms) for it in pieces)
            if not is_known and (not night.is_part or has_samples(connection, piece)):
                pieces.append(piece)
    return pieces


def has_samples(connection: Connection, piece: Piece) -> bool:
    """Whether all of a piece's samples are still stored."""
    return not stored.has_expired(connection, piece) and bool(stored.sensors_of(connection, piece))


def samples_of(connection: Connection, piece: Piece) -> RecordedNight:
    """A piece with all its samples in memory."""
    return with_samples(connection, Combination.of([piece])).recorded


def as_piece(night: RecordedNight, start: NightStart) -> Piece:
    """A recorded night as a piece, in the feed that its replay would have."""
    channels = {signal.channel for each in night.recordings for signal in each.signals}
    return Piece(feed_of(start.track) or "", start, night.end_ms, room_only=channels <= set(ROOM))


def store_piece(connection: Connection, night: RecordedNight, start: NightStart) -> Piece:
    """Stores a night's samples in a new feed, without scoring them."""
    revision = now_ms()
    track = replay_track("file", bed_of(start.track), secrets.token_hex(8), revision)
    piece = structs.replace(as_piece(night, start), feed=feed_of(track))
    for from_ms in range(night.start_ms, night.end_ms, HOUR_MS):
        for recording in night.recordings:
            hour = blocks(track, recording, from_ms, min(from_ms + HOUR_MS, night.end_ms))
            insert(connection, (row for block in hour for row in rows_of(block)))
    # By this row, retention and erasure know whose the feed is.
    scoring = {"night": start.night, "revision": revision, "track": track, "feed": piece.feed, "start": start}
    end = NightEnd(track=track, t_ms=night.end_ms)
    insert(connection, [Row("scorings", scoring | {"started_at": to_datetime(start.t_ms)}), *rows_of(end)])
    return piece


def combined_night(connection: Connection, night: str) -> StoredNight | None:
    """A combined night, ready to be scored, unless it has since become part of another."""
    combined = stored.combination_of(connection, night)
    return with_samples(connection, combined) if combined else None


def combine_nights(connection: Connection, publisher: Publisher) -> None:
    """The scheduled job that combines what no import could, and scores what an import or an undoing left unscored.

    A device's replay has no access to the database, and a live night may end after the upload that overlaps it.
    """
    for start, end_ms in queries.uncombined_nights(connection):
        if queries.try_lock(connection, start.sleeper):
            try:
                _combine_around(connection, start, end_ms, publisher)
            finally:
                queries.unlock(connection, start.sleeper)
    if overdue := stored.try_unscored_combination(connection):
        _score(connection, overdue, publisher)


def _combine_around(connection: Connection, start: NightStart, end_ms: int, publisher: Publisher) -> None:
    for group in overlapping(pieces_of(connection, neighbours(connection, start, end_ms))):
        whole = Combination.of(group)
        known = stored.combination_of(connection, whole.night)
        is_new = len({piece.feed for piece in group}) > 1 and not (known and known.pieces == whole.pieces)
        is_ready = all(stored.is_stored(connection, piece) and has_samples(connection, piece) for piece in group)
        if is_new and is_ready and whole.end_ms - whole.start.t_ms <= MAX_NIGHT_MS:
            with connection.transaction():
                stored.save_combination(connection, whole)
                for piece in group:
                    _make_undoable(connection, piece)
            _score(connection, whole.night, publisher)


def _make_undoable(connection: Connection, piece: Piece) -> None:
    """Lists a file that came by no upload as one, so that it can be taken out of the night again."""
    if not is_live(piece.feed) and not queries.contributions_of_feeds(connection, [piece.feed]):
        sleeper, night = piece.start.sleeper, piece.start.night
        upload = queries.add_upload(connection, sleeper, secrets.token_hex(8), [_FROM_A_DEVICE]).id
        queries.add_contributions(connection, sleeper, [Contribution(night, piece.feed, upload=upload)])
        queries.finish(connection, upload)


def _score(connection: Connection, night: str, publisher: Publisher) -> None:
    revision = now_ms()
    if combined := combined_night(connection, night):
        replay(combined.messages(revision), publisher)
