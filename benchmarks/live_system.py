"""`somno up` as it starts with Kafka and TimescaleDB, with live beds that each have an alarm and every alert rule."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from math import inf
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import psutil
from kafka import KafkaAdminClient

from benchmarks.figure import Figure
from benchmarks.load import Feed, LoadGenerator
from benchmarks.services import Services, command, cpu_s, start_services
from benchmarks.ward import rules
from somno.core.queries.beds import Bed, save_alert_rules, save_bed
from somno.features.alarm.request import AlarmRequest
from somno.features.alarm.service import set_alarm
from somno.features.alerts.queries import open_alerts
from somno_gateway.assembler import BLOCK_MS
from somno_schemas.clock import now_ms
from somno_schemas.samples import EPOCH_MS, NightStart
from somno_schemas.tracks import bed_of, night_id

RULE_FOR_S = 60
LAG_EVERY_S, LAGS_PER_MINUTE = 5, 12
# The lag holds if it ends within this of where it began, and is never long.
MAX_LAG_GROWTH_S, MAX_LAG_S = 1, 10
_STORED = (
    "SELECT (SELECT count(*) FROM samples WHERE feed = ANY(%s)), (SELECT count(*) FROM stages WHERE night = ANY(%s))"
)


class LiveResult(NamedTuple):
    """What was measured while the beds sent in real time."""

    lags_s: list[float]
    memory_mb: float
    cores: dict[str, float]

    @property
    def growth_s(self) -> float:
        """How much the lag grew from the first minute to the last."""
        return float(np.median(self.lags_s[-LAGS_PER_MINUTE:]) - np.median(self.lags_s[:LAGS_PER_MINUTE]))

    def lag_figures(self) -> Iterator[Figure]:
        """The figures that say whether Somno kept up."""
        yield Figure("  the database's lag, longest", max(self.lags_s), "s", at_most=MAX_LAG_S)
        yield Figure("  its growth from the first minute to the last", self.growth_s, "s", at_most=MAX_LAG_GROWTH_S)

    def cpu_figures(self) -> Iterator[Figure]:
        """The cores that each part took."""
        return (Figure(f"  CPU of {name}", used, "cores") for name, used in self.cores.items())


class LiveSystem(NamedTuple):
    """A running `somno up` with its workers, Kafka and TimescaleDB, and the load for it."""

    services: Services
    server: psutil.Process
    load: LoadGenerator

    def add_bed(self, feed: Feed) -> None:
        """Adds the feed's bed, and starts its night."""
        bed = _bed(feed)
        save_bed(self.services.connection, bed)
        self.load.send_message(NightStart(track=feed.track, sleeper=bed.sleeper, t_ms=feed.start_ms, simulated=True))

    def add_alert_rules(self, feed: Feed) -> None:
        """Gives the feed's bed every alert rule."""
        save_alert_rules(self.services.connection, _bed(feed).name, rules(RULE_FOR_S, RULE_FOR_S))

    def set_alarms(self, feeds: Sequence[Feed], from_ms: int, minutes: float) -> None:
        """Gives each bed an alarm with a window of a minute. They are spread over so many minutes."""
        for feed in feeds:
            deadline_ms = from_ms + 60_000 + (feed.number * 0.618) % 1 * (minutes * 60_000 - 75_000)
            request = AlarmRequest(datetime.fromtimestamp(deadline_ms // 1000, UTC), window_min=1)
            set_alarm(self.services.connection, _bed(feed), request, now_ms())

    def watch(self, feeds: Sequence[Feed], minutes: float, give_up_s: float = inf) -> LiveResult:
        """Follows these feeds' lag for so many minutes, or until it passes `give_up_s`."""
        before, began_s = self.cpu_s(), time.monotonic()
        lags_s: list[float] = []
        while time.monotonic() < began_s + 60 * minutes and max(lags_s, default=0) <= give_up_s:
            lags_s.append(self.lag_s(feeds, now_ms()))
            time.sleep(LAG_EVERY_S)
        cores = {name: (used - before[name]) / (time.monotonic() - began_s) for name, used in self.cpu_s().items()}
        return LiveResult(lags_s, self.workers_mb(), cores)

    def lag_s(self, feeds: Sequence[Feed], until_ms: int) -> float:
        """How many seconds' worth of samples, or else of stages, up to this time is not yet stored."""
        elapsed_ms = until_ms - np.array([feed.start_ms for feed in feeds])
        tracks, nights = [feed.track for feed in feeds], [night_id(_bed(feed).sleeper, feed.start_ms) for feed in feeds]
        [stored] = self.services.connection.execute(_STORED, [tracks, nights])
        spans = zip((BLOCK_MS, EPOCH_MS), stored, strict=True)
        return max(float((elapsed_ms // span).sum() - count) * span / 1000 / len(feeds) for span, count in spans)

    def alert_figures(self, beds: int) -> Iterator[Figure]:
        """Shows that every bed is judged. Call it while they send."""
        judged = self.count("bed_status WHERE message -> 'rules' <> 'null'")
        yield Figure("  beds with alert rules in force", judged, at_least=beds)
        yield Figure(
            "  open alerts, though every sleeper is well", len(open_alerts(self.services.connection)), at_most=0
        )

    def decision_figures(self, beds: int) -> Iterator[Figure]:
        """The delays from each bed's deciding block to its wake decision."""
        delays_s = list(self.load.decision_latencies_s().values())
        median_s, p99_s = np.percentile(delays_s or [np.nan], [50, 99])
        yield Figure("  wake decisions", len(delays_s), at_least=beds)
        yield Figure("  from block to wake decision, median", median_s, "s")
        yield Figure("  from block to wake decision, p99", p99_s, "s", at_most=2)

    def count(self, rows: str) -> int:
        """The number of rows in a table, which a condition may follow."""
        [(count,)] = self.services.connection.execute(f"SELECT count(*) FROM {rows}")
        return int(count)

    def late_or_dead(self) -> int:
        """How many messages have come too late, or were refused."""
        return self.count("dead_letters") + self.count("late")

    def workers_mb(self) -> float:
        """The memory of all workers together."""
        return sum(each.memory_info().rss for each in self.server.children()) / 1e6

    def topics_mb(self) -> dict[str, float]:
        """What each topic takes on Kafka's disk."""
        with closing(KafkaAdminClient(**self.services.broker.client_options)) as admin:
            [described] = admin.describe_log_dirs()
        topics = [topic for folder in described["log_dirs"] for topic in folder["topics"]]
        return {topic["name"]: sum(each["partition_size"] for each in topic["partitions"]) / 1e6 for topic in topics}

    def cpu_s(self) -> dict[str, float]:
        """The CPU time of each part so far."""
        used = {name: cpu_s(process) for name, process in self.services.servers.items()}
        used["the workers"] = sum(map(cpu_s, self.server.children()))
        return used | {"somno up": cpu_s(self.server) - used["the workers"], "the load": time.process_time()}


@contextmanager
def start_live_system() -> Iterator[LiveSystem]:
    """Starts everything, with no setting but the addresses."""
    with (
        start_services() as services,
        TemporaryDirectory() as home,
        closing(LoadGenerator(services.broker)) as load,
        command(services.variables | {"SOMNO_HOME": home}, "up", "--port", "0") as server,
    ):
        yield LiveSystem(services, server, load)


def _bed(feed: Feed) -> Bed:
    return Bed(bed_of(feed.track), bed_of(feed.track), "UTC")
