"""A thousand live beds, or as many as BEDS says."""

import os
from collections.abc import Iterator

from benchmarks.figure import Figure
from benchmarks.live import GROWTH_S, LONGEST_S, MINUTES, run

BEDS = int(os.environ.get("BEDS", 1000))


def measure() -> Iterator[Figure]:
    it = run(BEDS)
    yield Figure(f"Beds held live for {MINUTES:g} minutes", BEDS * it.holds, "beds", at_least=1000)
    yield Figure("  the database's lag, longest", max(it.lags_s), "s", at_most=LONGEST_S)
    yield Figure("  its growth from the first minute to the last", it.growth_s, "s", at_most=GROWTH_S)
    yield Figure("  late or dead messages", it.late_or_dead, at_most=0)
    yield Figure("  wake decisions", len(it.waits_s), at_least=BEDS)
    yield Figure("  from block to wake decision, median", it.wait_s(50), "s")
    yield Figure("  from block to wake decision, p99", it.wait_s(99), "s", at_most=2)
    yield Figure("  memory of all workers together", it.memory_mb, "MB", at_most=1000)
    yield from (Figure(f"  CPU of {name}", used, "cores") for name, used in it.cores.items())
