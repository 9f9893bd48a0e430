"""One partition of one job, at least once and in order.

1. Compute.
2. Await delivery of the outputs.
3. Await delivery of the changed state.
4. Await delivery of the cursor, which names the offsets that this state covers.
5. Only then may the offsets be committed.

Steps 1 and 2 run for each batch, the others for each checkpoint. After a crash at any point the same outputs are
sent again, and their readers drop the repeats.
"""

from collections.abc import AsyncIterator, Sequence
from functools import lru_cache
from typing import NamedTuple, Protocol, Self

import msgspec

from somno_agents.runners.jobs import Entry, Job
from somno_agents.runners.tally import count_said
from somno_agents.topology import TOPOLOGY
from somno_schemas.broker import partition_of
from somno_schemas.errors import UnusableMessageError
from somno_schemas.faults import DeadLetter
from somno_schemas.message import Message, Versioned
from somno_schemas.metrics import MESSAGES
from somno_schemas.topics import EPOCHS, MAX_BYTES, SAMPLES, Topic, state_topic, topic_of
from somno_schemas.wire import decode, encode

CURSOR_KEY = "#cursor"
# Goes before each write of state, with offsets that this state is sure to cover. Its writer may be a former owner that
# woke from a long pause, so it lowers the cursor until the next one is written.
FLOOR_KEY = "#floor"
BATCH = 500
# Six readers want each epoch, and it is the largest message, so those in one process decode it once. None changes it.
_shared = lru_cache(maxsize=256)(decode)


class Raw(NamedTuple):
    """A Kafka record."""

    topic: Topic
    offset: int
    received_ms: int
    key: bytes | None
    value: bytes | None


class Outgoing(NamedTuple):
    topic: Topic
    partition: int
    key: str | None
    value: bytes | None


class Log(Protocol):
    """Kafka, as a partition needs it."""

    partitions: int

    async def deliver(self, records: Sequence[Outgoing]) -> list[int]:
        """Returns their offsets once the broker has them all."""

    def read(self, topic: Topic, partition: int, begin: int, end: int | None = None) -> AsyncIterator[Raw]:
        """The records that still exist from `begin` up to `end`, or up to the newest."""


class Partition:
    def __init__(self, job: Job, log: Log, number: int, stored: dict[str, bytes], state_end: int) -> None:
        self.cursor: dict[str, int] = msgspec.json.decode(stored.pop(CURSOR_KEY, b"{}"))
        self.task = job.open(stored)
        self._job, self._log, self._number = job, log, number
        self._state_end = state_end
        self._saved = dict(self.cursor)

    @classmethod
    async def recover(cls, job: Job, log: Log, number: int) -> Self:
        stored: dict[str, bytes] = {}
        end = 0
        async for record in log.read(state_topic(job.name), number, 0):
            key, end = (record.key or b"").decode(errors="replace"), record.offset + 1
            if record.value is None:
                stored.pop(key, None)
            elif key == FLOOR_KEY:
                stored[CURSOR_KEY] = _lowered(stored.get(CURSOR_KEY, b"{}"), record.value)
            else:
                stored[key] = record.value
        return cls(job, log, number, stored, end)

    async def process(self, records: Sequence[Raw]) -> None:
        """Takes records as Faust gives them: it repeats some after a rebalance, and drops others."""
        batch: list[Raw] = []
        expected = dict(self.cursor)
        for record in records:
            begin = expected.get(record.topic.name, 0)
            if record.offset > begin:
                async for missed in self._log.read(record.topic, self._number, begin, record.offset):
                    batch.append(missed)
                    if len(batch) >= BATCH:
                        await self._run(batch)
                        batch = []
            if record.offset >= begin:
                batch.append(record)
                expected[record.topic.name] = record.offset + 1
        if batch:
            await self._run(batch)

    async def _run(self, records: list[Raw]) -> None:
        astray, said = await self._compute(records)  # 1
        await self._log.deliver([*astray, *map(self._address, said)])  # 2
        MESSAGES.labels(self._job.name).inc(len(records))
        count_said(said)
        self.cursor |= {record.topic.name: record.offset + 1 for record in records}

    async def _compute(self, records: list[Raw]) -> tuple[list[Outgoing], list[Versioned]]:
        """Decoded samples are large, so they do not outlive this to wait for the broker."""
        entries: list[Entry] = []
        astray: list[Outgoing] = []
        said: list[Versioned] = []
        for record in records:
            try:
                message = (_shared if record.topic is EPOCHS else decode)(
                    record.topic, record.value or b"", record.received_ms
                )
            except UnusableMessageError as error:
                said += self._refuse(record, error)
                continue
            home = partition_of(message.track, self._log.partitions) if record.topic is SAMPLES else self._number
            if home == self._number:
                entries.append(Entry(record.topic, message, record.received_ms, record.offset))
            elif self._is_first_reader(record.topic):
                # Its producer gave no key or hashes keys another way, as librdkafka does by default.
                astray.append(Outgoing(SAMPLES, home, message.track, record.value))
        return astray, [*said, *await self.task.process(entries)]

    async def checkpoint(self) -> dict[str, int]:
        """Returns the offsets that may now be committed (5)."""
        if self.cursor == self._saved:
            return self._saved
        if not (await self._write_state(self.task.changes(False)) and await self._write_cursor()):
            # A former owner that woke from a long pause has written older state in between: cover it.
            await self._write_state(self.task.changes(True))
            await self._write_cursor()
        return self._saved

    async def _write_state(self, state: Sequence[tuple[str, bytes | None]]) -> bool:
        """Step 3. False if someone else has written since."""
        return await self._write([(FLOOR_KEY, msgspec.json.encode(self._saved)), *state])

    async def _write_cursor(self) -> bool:
        """Step 4."""
        alone = await self._write([(CURSOR_KEY, msgspec.json.encode(self.cursor))])
        self._saved = dict(self.cursor)
        return alone

    async def _write(self, changes: Sequence[tuple[str, bytes | None]]) -> bool:
        topic = state_topic(self._job.name)
        offsets = await self._log.deliver([Outgoing(topic, self._number, key, value) for key, value in changes])
        expected = self._state_end + len(offsets)
        self._state_end = max(offsets, default=self._state_end - 1) + 1
        return self._state_end == expected

    def _is_first_reader(self, topic: Topic) -> bool:
        return next((node.name for node in TOPOLOGY if topic in node.reads), self._job.name) == self._job.name

    def _refuse(self, record: Raw, error: UnusableMessageError) -> list[DeadLetter]:
        if not self._is_first_reader(record.topic):
            return []
        payload = (record.value or b"")[: 2 * MAX_BYTES]
        letter = DeadLetter(
            topic=record.topic.name, agent=self._job.name, reason=str(error), t_ms=record.received_ms, payload=payload
        )
        return [letter]

    def _address(self, message: Versioned) -> Outgoing:
        key = message.track if isinstance(message, Message) else None
        return Outgoing(topic_of(message), self._number, key, encode(message))


def _lowered(cursor: bytes, floor: bytes) -> bytes:
    offsets, limits = (msgspec.json.decode(each, type=dict[str, int]) for each in (cursor, floor))
    return msgspec.json.encode({topic: min(offset, limits.get(topic, 0)) for topic, offset in offsets.items()})
