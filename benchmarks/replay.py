"""A night through Kafka into TimescaleDB, with two workers running."""

import time
from collections.abc import Iterator
from contextlib import closing

import psutil

from benchmarks.figure import Figure
from benchmarks.load import night
from benchmarks.system import System, command, system
from benchmarks.traffic import WINDOW_MS
from benchmarks.waiting import until
from somno_gateway.client.kafka import KafkaPublisher
from somno_gateway.nights import RecordedNight
from somno_gateway.replay import replay
from somno_schemas.clock import HOUR_MS, now_ms
from somno_schemas.tracks import night_id
from training.datasets import sleep_accel

WARM_UP_HOURS = 0.25


def measure() -> Iterator[Figure]:
    real = min((each.night for each in sleep_accel()), key=lambda each: abs(_hours(each) - 8))
    with system() as it, command(it.variables, "worker") as first, command(it.variables, "worker") as second:
        warm_up(it)
        yield Figure("Replaying an 8-hour night into TimescaleDB", _replay_s(it, "bench", night()), "s", at_most=15)
        yield Figure(f"  a real night of {_hours(real):.1f} hours from a watch", _replay_s(it, "real", real), "s")
        [(dead,)] = it.connection.execute("SELECT count(*) FROM dead_letters")
        exited = sum(worker.status() == psutil.STATUS_ZOMBIE for worker in (first, second))
    yield Figure("  dead messages", dead, at_most=0)
    yield Figure("  workers that exited", exited, at_most=0)


def warm_up(it: System) -> None:
    """After a short night, the workers have shared out the partitions and loaded their models."""
    _replay_s(it, "warm", night(hours=WARM_UP_HOURS))


def _replay_s(it: System, sleeper: str, recorded: RecordedNight) -> float:
    """As `somno replay` does it, with an alarm, from cutting the first block until the scored night is stored."""
    recorded.window = (recorded.end_ms - WINDOW_MS, recorded.end_ms)
    query, name = "SELECT 1 FROM nights WHERE night = %s", night_id(sleeper, recorded.start_ms)
    with closing(KafkaPublisher(it.broker)) as publisher:
        began_s = time.monotonic()
        replay(recorded.messages(sleeper, sleeper, "UTC", now_ms()), publisher)
        until(lambda: it.connection.execute(query, [name]).fetchone(), "the night to be stored")
        return time.monotonic() - began_s


def _hours(recorded: RecordedNight) -> float:
    return (recorded.end_ms - recorded.start_ms) / HOUR_MS
