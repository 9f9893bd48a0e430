"""Live beds on Kafka and TimescaleDB: the delay for one, and how many hold."""

import os
import time
from collections.abc import Generator, Iterator
from contextlib import closing
from math import inf

import numpy as np

from benchmarks.figure import Figure
from benchmarks.live_system import MAX_LAG_S, start_live_system
from benchmarks.load import BLOCKS_PER_EPOCH, NIGHT_EPOCHS, Feed, LoadGenerator
from benchmarks.services import command, start_services
from somno_schemas.clock import now_ms
from somno_schemas.samples import EPOCH_MS, NightStart, WakeWindow
from somno_schemas.topics import TOPICS

MINUTES = float(os.environ.get("MINUTES", 10))
TARGET_BEDS = 2000
BEDS = int(os.environ.get("BEDS", TARGET_BEDS))
SET_UP_MS_PER_BED = 20
# A night's first epoch waits two minutes for other sources, and then four come at once. Here all beds
# begin together, so that backlog gets time to clear.
WARM_UP_MS = 330_000
MAX_MB_PER_BED = 1
# What each topic gains in a night, times its days of retention, and the state topics as they are.
KAFKA_DISK = "Kafka's disk for a bed"
STEP_BEDS = 500
ONE_BED_WARM_UP_EPOCHS, ONE_BED_EPOCHS, ONE_BED_EPOCH_S = 20, 200, 0.37


def one_bed() -> Iterator[Figure]:
    """Measures the latency of wake decisions with one bed.

    The night runs faster than life, with a deadline at the end of each epoch, to give enough decisions.
    """
    with (
        start_services() as services,
        command(services.variables, "worker"),
        closing(LoadGenerator(services.broker)) as load,
    ):
        feed = Feed(0, now_ms() - (ONE_BED_WARM_UP_EPOCHS + ONE_BED_EPOCHS) * EPOCH_MS)
        load.send_message(NightStart(track=feed.track, sleeper="bench", t_ms=feed.start_ms, simulated=True))
        for epoch in range(ONE_BED_WARM_UP_EPOCHS + ONE_BED_EPOCHS):
            if epoch >= ONE_BED_WARM_UP_EPOCHS:
                end_ms = feed.start_ms + (epoch + 1) * EPOCH_MS
                load.send_message(
                    WakeWindow(track=feed.track, occurrence=str(epoch), opens_ms=end_ms, deadline_ms=end_ms)
                )
            for index in range(epoch * BLOCKS_PER_EPOCH, (epoch + 1) * BLOCKS_PER_EPOCH):
                load.send(feed, index, time.time())
            time.sleep(ONE_BED_EPOCH_S)
        time.sleep(2)
        latencies_s = list(load.decision_latencies_s().values())
    yield Figure("One bed: wake decisions", len(latencies_s), at_least=ONE_BED_EPOCHS)
    yield Figure("One bed: from block to wake decision, median", float(np.median(latencies_s)), "s")
    yield Figure("One bed: from block to wake decision, p99", float(np.percentile(latencies_s, 99)), "s", at_most=0.5)


def many_beds() -> Iterator[Figure]:
    """Runs two thousand live beds, or as many as BEDS says."""
    figures = list(_run(BEDS))
    yield Figure(f"Beds held live for {MINUTES:g} minutes", BEDS * _have_held(figures), "beds", at_least=TARGET_BEDS)
    yield from figures


def most_beds() -> Iterator[Figure]:
    """Finds the most beds that hold: whole steps up from BEDS until one fails, then half steps back."""

    def holds(beds: int) -> Generator[Figure, None, bool]:
        figures = list(_run(beds, give_up_s=MAX_LAG_S))
        yield Figure(f"Of {beds:,} beds, held", beds * _have_held(figures), "beds")
        yield from (Figure(figure.name, figure.value, figure.unit) for figure in figures)
        return _have_held(figures)

    beds = BEDS + STEP_BEDS
    while (yield from holds(beds)):
        beds += STEP_BEDS
    most = beds - STEP_BEDS // 2
    if not (yield from holds(most)):
        most = beds - STEP_BEDS
    while 0 < most <= BEDS and not (yield from holds(most)):
        most -= STEP_BEDS // 2
    yield Figure(f"The most beds that hold, to within {STEP_BEDS // 2}", max(most, 0), "beds")


def _have_held(figures: list[Figure]) -> bool:
    return not any(figure.missed for figure in figures if figure.name != KAFKA_DISK)


def _run(beds: int, give_up_s: float = inf) -> Iterator[Figure]:
    """Runs so many beds in real time. Ends early if the lag passes `give_up_s`."""
    with start_live_system() as system:
        begins_ms = now_ms() + SET_UP_MS_PER_BED * beds
        feeds = [Feed(number, begins_ms + number * EPOCH_MS // beds) for number in range(beds)]
        for feed in feeds:
            system.add_bed(feed)
            system.add_alert_rules(feed)
        system.set_alarms(feeds, begins_ms + WARM_UP_MS, MINUTES)
        with system.load.playing(feeds):
            time.sleep(max(0, begins_ms + WARM_UP_MS - now_ms()) / 1000)
            before_mb, began_ms = system.topics_mb(), now_ms()
            result = system.watch(feeds, MINUTES, give_up_s)
            after_mb, nights = system.topics_mb(), beds * (now_ms() - began_ms) / (NIGHT_EPOCHS * EPOCH_MS)
            yield from system.alert_figures(beds)
        yield from result.lag_figures()
        yield Figure("  late or dead messages", system.late_or_dead(), at_most=0)
        yield from system.decision_figures(beds)
        yield Figure(
            "  memory of all workers together", result.memory_mb, "MB", at_most=max(beds, 1000) * MAX_MB_PER_BED
        )
        yield from result.cpu_figures()
        days = {system.services.broker.name(topic): topic.retention_days or 0 for topic in TOPICS}
        kept_mb = sum((after_mb[name] - before_mb[name]) / nights * count for name, count in days.items())
        state_mb = sum(size for name, size in after_mb.items() if name not in days) / beds
        yield Figure(KAFKA_DISK, kept_mb + state_mb, "MB", at_most=80)
        yield Figure("  of which state", state_mb, "MB")
