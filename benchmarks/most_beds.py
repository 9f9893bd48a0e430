"""The most live beds that hold: whole steps up from BEDS until one fails, then half steps back."""

from collections.abc import Generator, Iterator

from benchmarks.figure import Figure
from benchmarks.live import LONGEST_S, run
from benchmarks.many_beds import BEDS

STEP = 500


def measure() -> Iterator[Figure]:
    beds = BEDS + STEP
    while (yield from _holds(beds)):
        beds += STEP
    most = beds - STEP // 2
    if not (yield from _holds(most)):
        most = beds - STEP
    while 0 < most <= BEDS and not (yield from _holds(most)):
        most -= STEP // 2
    yield Figure(f"The most beds that hold, to within {STEP // 2}", max(most, 0), "beds")


def _holds(beds: int) -> Generator[Figure, None, bool]:
    it = run(beds, give_up_s=LONGEST_S)
    yield Figure(f"{beds:,} beds {'hold' if it.holds else 'do not hold'}: the longest lag", max(it.lags_s), "s")
    yield Figure("  CPU of everything", sum(it.cores.values()), "cores")
    if it.holds:
        yield Figure("  from block to wake decision, p99", it.wait_s(99), "s")
        yield Figure("  the workers' memory", it.memory_mb, "MB")
    return it.holds
