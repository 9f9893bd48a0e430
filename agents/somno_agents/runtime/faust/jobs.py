"""What a worker does with a batch from one partition: run an agent, or store it."""

import asyncio
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Protocol

from somno_agents import sink
from somno_agents.runtime.faust import watchdog
from somno_agents.runtime.host import Entry, Host
from somno_agents.runtime.metrics import count_stored
from somno_agents.runtime.state import Change
from somno_agents.topology import Node
from somno_schemas import database
from somno_schemas.clock import now_ms
from somno_schemas.errors import UnreachableError
from somno_schemas.message import Versioned
from somno_schemas.topics import TOPICS, Topic

# An input with this many more records waiting than the slowest is paused.
MAX_LEAD = 2000
# After this many messages, the process's other agents get a turn.
YIELD_EVERY = 50
DATABASE_RETRY_S = 20


class Task(Protocol):
    """A job's work on one partition."""

    async def process(self, entries: Iterator[Entry]) -> Sequence[Versioned]:
        """Handles a whole batch, and returns the messages to send."""

    def changes(self, everything: bool) -> list[Change]:
        """The state to store since the last call, or all of it."""

    def inputs_to_pause(self) -> set[Topic]:
        """The inputs that are far ahead of the slowest, and would fill the memory."""


class Job(Protocol):
    """What one consumer group does: an agent, or the sink."""

    @property
    def name(self) -> str:
        """Names its consumer group and its state topic."""

    @property
    def reads(self) -> tuple[Topic, ...]:
        """Its input topics."""

    def open(self, stored: Mapping[str, bytes]) -> Task:
        """Starts work on a partition, from its stored state."""


@dataclass
class AgentTask:
    """Runs an agent on one partition."""

    host: Host

    async def process(self, entries: Iterator[Entry]) -> Sequence[Versioned]:
        """Steps the agent, yielding to the event loop now and then."""
        outputs: list[Versioned] = []
        while some := list(islice(entries, YIELD_EVERY)):
            outputs += self.host.handle_all(some)
            watchdog.beat()  # with many busy partitions, one round of the event loop can take minutes
            if len(some) == YIELD_EVERY:
                some.clear()
                await asyncio.sleep(0)
        return outputs

    def changes(self, everything: bool) -> list[Change]:
        """The host's state to store."""
        return self.host.changes(now_ms(), everything)

    def inputs_to_pause(self) -> set[Topic]:
        """The inputs that lead the slowest by more than `MAX_LEAD` records."""
        slowest = min(self.host.waiting.values())
        return {topic for topic, count in self.host.waiting.items() if count > slowest + MAX_LEAD}


class AgentJob:
    """The job of one agent in the topology."""

    def __init__(self, node: Node) -> None:
        self.name, self.reads, self._node = node.name, node.reads, node

    def open(self, stored: Mapping[str, bytes]) -> Task:
        """Restores the agent's state for one partition."""
        return AgentTask(Host(self._node, stored))


class SinkJob:
    """Stores every topic in the database.

    It has no state but its offsets, so all partitions share one task and one connection.
    """

    name = sink.NAME
    reads = TOPICS

    def __init__(self, url: str) -> None:
        self._url = url
        self._connection = database.connect(url)
        self._storing = asyncio.Lock()

    def open(self, stored: Mapping[str, bytes]) -> Task:
        """Returns itself, as the task of every partition."""
        return self

    async def process(self, entries: Iterator[Entry]) -> Sequence[Versioned]:
        """Stores a batch, retrying while the database is down. Returns dead letters for what it refuses."""
        async with self._storing:
            messages = [message for _, message, _, _ in entries]
            for _ in range(DATABASE_RETRY_S):
                try:
                    return await asyncio.to_thread(self._store, messages)
                except UnreachableError:
                    await asyncio.sleep(1)
            return await asyncio.to_thread(self._store, messages)

    def _store(self, messages: list[Versioned]) -> Sequence[Versioned]:
        if self._connection.closed:
            self._connection = database.connect(self._url)
        with database.translating_errors():
            refused = sink.store(self._connection, messages)
        count_stored(messages)
        return refused

    def changes(self, everything: bool) -> list[Change]:
        """Nothing: the sink has no state."""
        return []

    def inputs_to_pause(self) -> set[Topic]:
        """None: the sink joins nothing."""
        return set()
