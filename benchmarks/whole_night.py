"""A thousand beds through a whole night and its morning. HOURS and BEDS make another run.

The night has begun hours ago. Its past is sent as fast as it is stored, and its last minutes in real time. Until
then the process of `somno up` is suspended, though not its workers: by its clock, the beds would have been silent for
hours, and it would end their nights.
"""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import psutil

from benchmarks.figure import Figure
from benchmarks.live import MINUTES
from benchmarks.live_system import LAG_EVERY_S, LiveSystem, start_live_system
from benchmarks.load import Feed
from benchmarks.services import wait_until
from somno_gateway.assembler import BLOCK_MS
from somno_schemas.clock import HOUR_MS, now_ms
from somno_schemas.samples import EPOCH_MS, NightEnd

BEDS, HOURS = int(os.environ.get("BEDS", 1000)), float(os.environ.get("HOURS", 8))
# The rest of the night passes while this part is sent.
PAST_SHARE = 0.78
# Each bed in turn sends this many blocks. At most two such rounds are on their way.
ROUND_BLOCKS = 60
# The lag is counted in every tenth bed, since a count of all would take a large share of the cores.
WATCHED_EVERY = 10
SETTLE_MS, MORNING_S = 60_000, 300


def measure() -> Iterator[Figure]:
    """Runs the night, ends it in all beds at once, and waits for the results."""
    with start_live_system() as system:
        begins_ms = now_ms() - round(PAST_SHARE * HOURS * HOUR_MS)
        feeds = [Feed(number, begins_ms + number * EPOCH_MS // BEDS) for number in range(BEDS)]
        with _suspended(system.server):
            sent, costs_ms, memories_mb = _send_past(system, feeds)
        with system.load.playing(feeds, sent):
            time.sleep(SETTLE_MS / 1000)
            for feed in feeds:
                system.add_alert_rules(feed)
            live_ms = max(now_ms() + SETTLE_MS, begins_ms + round(HOURS * HOUR_MS - MINUTES * 60_000))
            system.set_alarms(feeds, live_ms, MINUTES)
            time.sleep(max(0, live_ms - now_ms()) / 1000)
            result = system.watch(feeds[::WATCHED_EVERY], MINUTES)
            yield Figure(f"A whole night of {BEDS:,} beds", (now_ms() - begins_ms) / HOUR_MS, "hours", at_least=8)
            yield from system.alert_figures(BEDS)
        end_ms = now_ms()
        for feed in feeds:
            system.load.send_message(NightEnd(track=feed.track, t_ms=end_ms))
        while system.count("nights") < BEDS and now_ms() - end_ms < 4 * 1000 * MORNING_S:
            memories_mb.append(system.workers_mb())
            time.sleep(1)
        yield Figure("  from the end to the last stored night", (now_ms() - end_ms) / 1000, "s", at_most=MORNING_S)
        yield Figure("  nights stored", system.count("nights"), at_least=BEDS, at_most=BEDS)
        yield from result.lag_figures()
        yield Figure("  late or dead messages", system.late_or_dead(), at_most=0)
        yield from system.decision_figures(BEDS)
        yield Figure("  memory of all workers, at the end of the night", result.memory_mb, "MB", at_most=1000)
        yield Figure("  at most, with the backlog and the morning", max(memories_mb), "MB", at_most=1000)
        quarter = max(1, len(costs_ms) // 4)
        for name, costs in (("first", costs_ms[:quarter]), ("last", costs_ms[-quarter:])):
            yield Figure(f"  CPU for an epoch of the backlog, in its {name} quarter", sorted(costs)[quarter // 2], "ms")
        yield from result.cpu_figures()


@contextmanager
def _suspended(process: psutil.Process) -> Iterator[None]:
    process.suspend()
    try:
        yield
    finally:
        process.resume()


def _send_past(system: LiveSystem, feeds: Sequence[Feed]) -> tuple[int, list[float], list[float]]:
    """Starts the nights and catches up. Returns a bed's blocks, and each round's CPU for an epoch and memory."""
    for feed in feeds:
        system.add_bed(feed)
    sent, costs_ms, memories_mb = 0, [], []
    while (count := min(ROUND_BLOCKS, (now_ms() - feeds[-1].start_ms) // BLOCK_MS - sent)) > EPOCH_MS // BLOCK_MS:
        before_s = sum(system.cpu_s().values())
        _send_round(system, feeds, range(sent, sent := sent + count))
        costs_ms.append((sum(system.cpu_s().values()) - before_s) * 1000 / (BEDS * count * BLOCK_MS / EPOCH_MS))
        memories_mb.append(system.workers_mb())
    return sent, costs_ms, memories_mb


def _send_round(system: LiveSystem, feeds: Sequence[Feed], blocks: range) -> None:
    """Sends these blocks of every feed, and waits until the round before is stored."""
    for feed in feeds:
        for index in blocks:
            system.load.send(feed, index, time.time())
    watched, until_ms = feeds[::WATCHED_EVERY], feeds[0].start_ms + blocks.start * BLOCK_MS
    wait_until(lambda: system.lag_s(watched, until_ms) <= 0, "a round to be stored", poll_s=LAG_EVERY_S)
