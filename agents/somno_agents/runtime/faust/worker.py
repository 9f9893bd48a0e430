"""A worker process: any set of jobs, each a Faust app, on one event loop."""

import asyncio
import ctypes
import gc
import platform
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from aiokafka import AIOKafkaConsumer
from aiokafka.errors import KafkaError
from faust.exceptions import ProducerSendError

from somno_agents import sink
from somno_agents.runtime.faust import internals, watchdog
from somno_agents.runtime.faust.app import FaustAgent
from somno_agents.runtime.faust.jobs import AgentJob, Job, SinkJob
from somno_agents.runtime.faust.topic_watch import TopicsChangedError, TopicWatch
from somno_agents.runtime.metrics import start_at_zero
from somno_agents.topology import TOPOLOGY
from somno_schemas.broker import Broker
from somno_schemas.errors import SomnoError, UnreachableError, first_line
from somno_schemas.metrics import LAG
from somno_schemas.topic_admin import TopicAdmin
from somno_schemas.topics import state_topic

STOP_TIMEOUT_S = 8
# After topics have changed, stopping also creates them again and saves all state there.
REPAIR_TIMEOUT_S = 25
# At Python's 700, the collector walks every list of samples that is being decoded or waits in a batch.
COLLECT_AFTER_OBJECTS = 50_000
LAG_EVERY_S, LAG_TIMEOUT_MS = 2.0, 10_000
M_ARENA_MAX = -8  # from glibc's malloc.h


def select_jobs(names: Sequence[str], database_url: str | None) -> list[Job]:
    """The jobs with these names. Without names: every agent, and the sink if there is a database."""
    nodes = {node.name: node for node in TOPOLOGY}
    known = [*nodes, sink.NAME]
    if unknown := [name for name in names if name not in known]:
        raise SomnoError(f"there is no agent called {unknown[0]!r}: choose from {', '.join(known)}")
    jobs: list[Job] = [AgentJob(node) for name, node in nodes.items() if name in names or not names]
    if database_url and (sink.NAME in names or not names):
        jobs.append(SinkJob(database_url))
    elif sink.NAME in names:
        raise SomnoError("the sink needs a database: set --database or SOMNO_DATABASE")
    return jobs


def run(jobs: Sequence[Job], broker: Broker, on_ready: Callable[[], None]) -> None:
    """Runs the jobs until SIGINT or SIGTERM. Faust's threads may outlive this, so end the process with `os._exit`."""
    internals.check_versions()
    _share_one_heap()
    gc.freeze()
    gc.set_threshold(COLLECT_AFTER_OBJECTS)
    start_at_zero(job.name for job in jobs)
    watch = TopicWatch(TopicAdmin(broker, (state_topic(job.name) for job in jobs)))
    with tempfile.TemporaryDirectory(prefix="somno-worker-") as scratch:
        try:
            # Not asyncio.run(), which at the end waits for tasks that a lost broker never lets finish.
            loop = asyncio.new_event_loop()
            asyncio.set_event_loop(loop)
            loop.run_until_complete(_serve(jobs, broker, watch, Path(scratch), on_ready))
        except (KafkaError, ProducerSendError, TimeoutError) as error:
            raise UnreachableError(f"lost Kafka at {broker.servers}: {first_line(error)}") from error


def _share_one_heap() -> None:
    """Each job fetches in a thread, and glibc would give each a heap that stays as large as its worst backlog."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(M_ARENA_MAX, 1)


async def _serve(
    jobs: Sequence[Job], broker: Broker, watch: TopicWatch, scratch: Path, on_ready: Callable[[], None]
) -> None:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    watchdog.start(lambda: loop.call_soon_threadsafe(stop.set))
    agents = [FaustAgent(job, broker, watch, scratch) for job in jobs]

    async def announce_and_wait() -> None:
        while not stop.is_set() and not all(agent.ready for agent in agents):
            await asyncio.sleep(0.05)
        if not stop.is_set():
            on_ready()
        await stop.wait()

    background = (announce_and_wait(), _send_heartbeats(), watch.check_regularly(), _measure_lag(agents, broker))
    tasks = [asyncio.create_task(work) for work in (*background, *(agent.run() for agent in agents))]
    done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    try:
        for task in done:
            task.result()
    except TopicsChangedError:
        await _stop(agents, REPAIR_TIMEOUT_S)
        raise
    await _stop(agents, STOP_TIMEOUT_S)


async def _send_heartbeats() -> None:
    while True:
        watchdog.beat()
        await asyncio.sleep(watchdog.TICK_S)


async def _stop(agents: Sequence[FaustAgent], timeout_s: float) -> None:
    """Leaves the consumer groups, so that other workers need not wait for the session timeout."""
    await asyncio.wait([asyncio.create_task(agent.stop()) for agent in agents], timeout=timeout_s)


async def _measure_lag(agents: Sequence[FaustAgent], broker: Broker) -> None:
    """Keeps the lag metric current. It has its own connection, since a busy or stuck agent asks the broker nothing."""
    client = AIOKafkaConsumer(
        bootstrap_servers=broker.servers, request_timeout_ms=LAG_TIMEOUT_MS, **broker.security.options()
    )
    await client.start()
    while True:
        await asyncio.sleep(LAG_EVERY_S)
        # Read before the ends, so that neither a rebalance nor a batch in between can hide a backlog.
        reached = {agent.job.name: agent.positions() for agent in agents if agent.ready}
        tps = list({tp for offsets in reached.values() for tp in offsets})
        with suppress(KafkaError, TimeoutError):  # the agents notice a lost broker themselves
            firsts = await client.beginning_offsets(tps) if tps else {}
            ends = await client.end_offsets(tps) if tps else {}
            for name, offsets in reached.items():
                LAG.labels(name).set(sum(max(0, ends[at] - max(firsts[at], offsets[at])) for at in offsets))
