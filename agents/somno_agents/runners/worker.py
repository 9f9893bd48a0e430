"""A worker process: any set of jobs, each a Faust app, on one event loop."""

import asyncio
import gc
import signal
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from aiokafka.errors import KafkaError
from faust.exceptions import ProducerSendError

from somno_agents import sink
from somno_agents.runners.faust_agent import FaustAgent
from somno_agents.runners.jobs import AgentJob, Job, SinkJob
from somno_agents.runners.lag import measure_lag
from somno_agents.runners.tally import start_at_zero
from somno_agents.topology import TOPOLOGY
from somno_schemas.broker import Broker
from somno_schemas.errors import SomnoError, UnreachableError, first_line
from somno_schemas.topics import state_topic

STOP_TIMEOUT_S = 8
# At Python's 700, the collector walks every list of samples that is being decoded or waits in a batch.
COLLECT_AFTER_OBJECTS = 50_000


def jobs_named(names: Sequence[str], database_url: str | None) -> list[Job]:
    """Without names: every agent, and the sink if there is a database."""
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
    """Works until SIGINT or SIGTERM. Faust's threads may outlive this, so end the process with `os._exit`."""
    gc.freeze()
    gc.set_threshold(COLLECT_AFTER_OBJECTS)
    start_at_zero(job.name for job in jobs)
    partitions = broker.ensure_topics(state_topic(job.name) for job in jobs)
    with tempfile.TemporaryDirectory(prefix="somno-worker-") as scratch:
        try:
            # Not asyncio.run(), which at the end waits for tasks that a lost broker never lets finish.
            loop = asyncio.new_event_loop()
            asyncio.set_event_loop(loop)
            loop.run_until_complete(_serve(jobs, broker, partitions, Path(scratch), on_ready))
        except (KafkaError, ProducerSendError, TimeoutError) as error:
            raise UnreachableError(f"lost Kafka at {broker.servers}: {first_line(error)}") from error


async def _serve(
    jobs: Sequence[Job], broker: Broker, partitions: int, scratch: Path, on_ready: Callable[[], None]
) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    agents = [FaustAgent(job, broker, partitions, scratch) for job in jobs]

    async def announce_and_wait() -> None:
        while not stop.is_set() and not all(agent.ready for agent in agents):
            await asyncio.sleep(0.05)
        if not stop.is_set():
            on_ready()
        await stop.wait()

    works = (announce_and_wait(), measure_lag(agents, broker), *(agent.run() for agent in agents))
    tasks = [asyncio.create_task(work) for work in works]
    done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    for task in done:
        task.result()
    # Leaving the groups in good order spares the other workers the session timeout.
    with suppress(TimeoutError):
        await asyncio.wait([asyncio.create_task(agent.stop()) for agent in agents], timeout=STOP_TIMEOUT_S)
