"""What each uploaded file gave to each night, so that it can be replaced or taken out again. No I/O."""

from collections.abc import Sequence
from dataclasses import replace

from msgspec import Struct

from somno_gateway.files import Reading
from somno_gateway.nights import RecordedNight, join_nights, split_nights
from somno_gateway.recording import Recording, Signal
from somno_schemas.night import Night
from somno_schemas.tracks import feed_of


class Contribution(Struct, frozen=True):
    """One file's contribution to one night: the samples of `feed` with this source and these channels, in this span.

    `file` is the file's fingerprint, and `digest` changes when it is read with another zone, start or unit. A night
    that came scored has no channels. One without a `file` stands for all of a feed whose files are not known.
    """

    night: str
    feed: str
    file: str = ""
    digest: str = ""
    source: str = ""
    channels: list[str] = []
    from_ms: int = 0
    to_ms: int = 0
    upload: str | None = None
    id: int = 0

    def covers(self, other: "Contribution") -> bool:
        """Whether it holds all of the other's samples."""
        same = (self.file, self.digest) == (other.file, other.digest)
        return same and self.from_ms <= other.from_ms and other.to_ms <= self.to_ms


def recorded_contributions(reading: Reading, night: RecordedNight, night_id: str, feed: str) -> list[Contribution]:
    """The contribution of each file that has samples in a night."""
    contributions = []
    for part in reading.parts:
        if own := part.within(night):
            digest = f"{(part.uncut_digest or part.digest).hex()[:16]} {night.methods.periods}"
            channels = [signal.channel.value for signal in own.signals]
            span = own.first_ms, own.last_ms + 1
            contributions.append(Contribution(night_id, feed, part.fingerprint, digest, part.source, channels, *span))
    return contributions


def scored_contributions(reading: Reading, nights: Sequence[Night]) -> list[Contribution]:
    """A contribution for each night in each file of scored nights."""
    by_start = {(night.start.source, night.start.t_ms): night for night in nights}
    return [
        Contribution(night.start.night, feed_of(night.track) or "", file, night.start.night)
        for file, scored in reading.scored_in.items()
        for start in {(each.source, each.start_ms) for each in scored}
        if (night := by_start.get(start))
    ]


def without(night: RecordedNight, contributions: Sequence[Contribution]) -> RecordedNight | None:
    """What is left of a feed's night without these contributions, if anything."""
    recordings = [
        Recording(each.source, [_without(signal, each.source, contributions) for signal in each.signals])
        for each in night.recordings
    ]
    if not (rest := split_nights(recordings)):
        return None
    whole = join_nights(rest)
    # The night may begin before its first sample, and does so as long as that sample stays.
    keeps_start = whole.start_ms == split_nights(night.recordings)[0].start_ms
    return replace(whole, start_ms=night.start_ms) if keeps_start else whole


def _without(signal: Signal, source: str, contributions: Sequence[Contribution]) -> Signal:
    for contribution in contributions:
        if contribution.source == source and signal.channel in contribution.channels:
            kept = (signal.t_ms < contribution.from_ms) | (contribution.to_ms <= signal.t_ms)
            signal = Signal(signal.channel, signal.t_ms[kept], signal.values[kept])
    return signal
