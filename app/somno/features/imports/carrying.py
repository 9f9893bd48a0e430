"""Carries corrections over from the nights of a file's earlier reading to those of its new one. No I/O."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import timedelta
from typing import NamedTuple

from msgspec import structs

from somno.features.imports.contributions import Contribution
from somno_agents.sink.corrections import Correction
from somno_schemas.clock import HOUR_MS

# Two zones change their clocks on different days, so a file's nights do not all shift alike.
_DRIFT_MS = 2 * HOUR_MS


class Successor(NamedTuple):
    """The night that replaces another, and how much later its samples lie."""

    night: str
    shift_ms: int


def successors(old: Sequence[Contribution], new: Sequence[Contribution]) -> dict[str, Successor]:
    """What replaces each old night, by the spans of the contributions that the same file gave then and gives now."""
    found: dict[str, Successor] = {}
    for part in sorted({(it.file, it.source) for it in old}):
        before, after = ([each for each in side if (each.file, each.source) == part] for side in (old, new))
        found |= dict(_matches(before, after) if after else ())
    return found


def _matches(old: list[Contribution], new: list[Contribution]) -> Iterator[tuple[str, Successor]]:
    """A night is known by its length, or else by its place after the shift that most nights have."""
    by_length = defaultdict(list)
    for contribution in new:
        by_length[_length_ms(contribution)].append(contribution)
    shifts = Counter(each.from_ms - it.from_ms for it in old for each in by_length[_length_ms(it)])
    # If no night has kept its length, the file is only cut into other periods.
    usual_ms = max(shifts, key=lambda shift_ms: (shifts[shift_ms], -abs(shift_ms)), default=0)
    for contribution in old:
        from_ms, to_ms = contribution.from_ms + usual_ms, contribution.to_ms + usual_ms
        alike = by_length[_length_ms(contribution)]
        if near := alike if len(alike) == 1 else [each for each in alike if abs(each.from_ms - from_ms) <= _DRIFT_MS]:
            _, start_ms, night = min((abs(each.from_ms - from_ms), each.from_ms, each.night) for each in near)
            yield contribution.night, Successor(night, start_ms - contribution.from_ms)
        else:
            shared_ms, night = max((min(to_ms, it.to_ms) - max(from_ms, it.from_ms), it.night) for it in new)
            if shared_ms > 0:
                yield contribution.night, Successor(night, usual_ms)


def _length_ms(contribution: Contribution) -> int:
    return contribution.to_ms - contribution.from_ms


def carried_over(
    corrections: Sequence[Correction], replaced: Mapping[str, Successor], staying: Collection[str]
) -> Iterator[Correction]:
    """The corrections, oldest first, for the nights that replace theirs. Those of a night that is gone are left out."""
    places = {night: Successor(night, 0) for night in staying} | dict(replaced)
    for each in corrections:
        if each.kind == "split" and each.other and each.night in places:
            places[each.other] = Successor(each.other, places[each.night].shift_ms)
        if not each.nights <= places.keys():
            continue
        own, other = places[each.night], places[each.other or each.night]
        was_by, by = timedelta(milliseconds=own.shift_ms), timedelta(milliseconds=other.shift_ms)
        if each.kind == "move" and each.start:
            # It names the night's true start, which holds however the file is read.
            by, places[each.night] = timedelta(), own._replace(shift_ms=0)
        yield structs.replace(
            each,
            night=own.night,
            other=each.other and other.night,
            was_start=each.was_start + was_by,
            was_end=each.was_end + was_by,
            start=each.start and each.start + by,
            end=each.end and each.end + by,
        )
