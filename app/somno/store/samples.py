"""Stored raw samples, as nights that can be scored again."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from somno.night.scored import source_name
from somno.store.beds import find_bed
from somno.store.chains import Chain, chains
from somno.store.nights import finished_night
from somno.store.upkeep.retention import has_expired
from somno_gateway.nights import RecordedNight
from somno_gateway.recording import Recording, Signal
from somno_schemas.channels import SPECS, Channel
from somno_schemas.database import Connection
from somno_schemas.errors import SomnoError
from somno_schemas.samples import MAX_BLOCK_MS, Input, NightStart
from somno_schemas.stored_block import unpack
from somno_schemas.tracks import bed_of
from somno_schemas.wire import to_datetime, to_ms

# A night that begins with late samples has only ever been scored out of storage, from its bed's live feed.
_ORIGIN = """
SELECT coalesce(feed, 'bed/' || split_part(track, '/', 2)), start FROM scorings WHERE night = %s
ORDER BY feed IS NULL, revision DESC LIMIT 1
"""
_BLOCKS = "SELECT block FROM samples WHERE feed = %s AND time > %s AND time < %s"


class StoredNight(NamedTuple):
    """All that a night's result depends on: its start message and its samples."""

    feed: str
    start: NightStart
    recorded: RecordedNight

    def messages(self, revision: int, choices: Mapping[str, str] | None = None) -> Iterator[Input]:
        """With `choices`, by other methods than before."""
        start = msgspec.structs.replace(self.start, methods=self.start.methods.changed(choices or {}))
        messages = self.recorded.messages(bed_of(self.feed), start.sleeper, start.zone, revision, kind="again")
        yield msgspec.structs.replace(start, track=next(messages).track)
        yield from messages


def stored_night(connection: Connection, night: str) -> StoredNight:
    row, origin = finished_night(connection, night), connection.execute(_ORIGIN, [night]).fetchone()
    if origin is None:
        raise SomnoError(
            f"night {night} was imported from {source_name(row.source)} without samples, so it cannot be scored again"
        )
    feed, start = origin[0], msgspec.convert(origin[1], NightStart)
    start.methods, end_ms = row.methods, to_ms(row.ended_at)
    for chain in chains(connection, feed, start.t_ms, end_ms):
        if chain.from_ms <= start.t_ms < chain.to_ms and not chain.is_open:
            end_ms = max(end_ms, chain.to_ms)
    return _with_samples(connection, feed, start, end_ms)


def stored_chain(connection: Connection, feed: str, chain: Chain) -> StoredNight:
    """As one night. Where late samples come first, it is a new night that starts with them."""
    if chain.start:
        start = msgspec.structs.replace(chain.start, t_ms=chain.from_ms)
    elif bed := find_bed(connection, bed_of(feed)):
        start = NightStart(**msgspec.structs.asdict(bed.setup()), t_ms=chain.from_ms)
    else:
        start = NightStart(track=feed, sleeper=bed_of(feed), t_ms=chain.from_ms)
    return _with_samples(connection, feed, start, chain.to_ms)


def _with_samples(connection: Connection, feed: str, start: NightStart, end_ms: int) -> StoredNight:
    span = to_datetime(start.t_ms), to_datetime(end_ms)
    recordings = _recordings(connection, feed, *span)
    # Asked after reading them, so that a deletion in between is noticed.
    if has_expired(connection, feed, *span):
        raise SomnoError(
            f"night {start.night} cannot be scored again: its raw samples were deleted after the time that "
            "`somno retention` sets, so it stays as it is"
        )
    if not recordings:
        raise SomnoError(f"night {start.night} has no stored samples, so it cannot be scored again")
    return StoredNight(feed, start, RecordedNight(start.t_ms, end_ms, recordings, start.simulated))


def _recordings(connection: Connection, feed: str, begin: datetime, end: datetime) -> list[Recording]:
    parts: dict[str, dict[Channel, list[NDArray[np.float64]]]] = defaultdict(lambda: defaultdict(list))
    for (packed,) in connection.execute(
        _BLOCKS, [feed, begin - timedelta(milliseconds=MAX_BLOCK_MS), end], binary=True
    ):
        block = unpack(packed)
        for series in block.series:
            values = np.reshape(series.values, (-1, SPECS[series.channel].width))
            parts[block.source][series.channel].append(
                np.column_stack([np.add(series.offsets_ms, block.from_ms), values])
            )
    return [
        Recording(source, [_signal(channel, np.concatenate(rows)) for channel, rows in channels.items()])
        for source, channels in parts.items()
    ]


def _signal(channel: Channel, rows: NDArray[np.float64]) -> Signal:
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    return Signal(channel, rows[:, 0].astype(np.int64), rows[:, 1:] if SPECS[channel].width > 1 else rows[:, 1])
