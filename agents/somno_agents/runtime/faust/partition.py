"""Processes one partition of one job, at least once and in order.

1. Compute.
2. Await delivery of the outputs.
3. Await delivery of the changed state.
4. Await delivery of the cursor, which names the offsets that this state covers.
5. Only then may the offsets be committed.

Steps 1 and 2 run for each batch, the others for each checkpoint. After a crash at any point the same outputs are
sent again, and their readers drop the duplicates.
"""

from collections.abc import AsyncIterator, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Protocol, Self

import msgspec

from somno_agents import sink
from somno_agents.runtime.faust.jobs import Job
from somno_agents.runtime.host import Entry
from somno_agents.runtime.metrics import count_outputs
from somno_agents.topology import TOPOLOGY
from somno_schemas.broker import partition_of
from somno_schemas.errors import UnusableMessageError
from somno_schemas.faults import DeadLetter
from somno_schemas.message import Message, Versioned
from somno_schemas.metrics import MESSAGES
from somno_schemas.topics import EPOCHS, MAX_BYTES, SAMPLES, Topic, state_topic, topic_of
from somno_schemas.wire import decode, encode

CURSOR_KEY = "#cursor"
# A former owner that wakes from a long pause may write old state, which the newer cursor would then misdescribe. So
# each write of state starts with a fence: offsets that this state is sure to cover. Recovery rewinds the cursor to a
# fence that no cursor follows.
FENCE_KEY = "#floor"
# For each input, the ids that its topic has had, oldest first. A topic that is deleted and created anew starts again
# at offset 0, so what is stored is a position: the offset, plus this span for each earlier id. Positions only grow.
TOPIC_IDS_KEY = "#topic-ids"
POSITIONS_PER_ID = 2**40
BATCH_RECORDS = 500
# Six jobs read each epoch and three each block, so those in one process share the decoded object. None modifies it.
_decode_epoch, _decode_small = lru_cache(maxsize=256)(decode), lru_cache(maxsize=1024)(decode)
SMALL_BYTES = 8 * 1024


class ConsumerRecord(NamedTuple):
    """A record as read from Kafka, not yet decoded."""

    topic: Topic
    offset: int
    received_ms: int
    key: bytes | None
    value: bytes | None


class ProducerRecord(NamedTuple):
    """An encoded record to send to Kafka."""

    topic: Topic
    partition: int
    key: str | None
    value: bytes | None


class Log(Protocol):
    """The Kafka operations that a partition needs. Tests use one in memory."""

    partitions: int

    async def deliver(self, records: Sequence[ProducerRecord]) -> list[int]:
        """Sends records, and returns their offsets once the broker has them all."""

    def read(self, topic: Topic, partition: int, begin: int, end: int | None = None) -> AsyncIterator[ConsumerRecord]:
        """Yields the records that still exist from `begin` up to `end`, or up to the newest."""

    async def topic_ids(self, topics: Sequence[Topic]) -> dict[str, str]:
        """Each topic's current id, by its name."""

    async def end_offset(self, topic: Topic, partition: int) -> int:
        """The offset that the partition's next record will get."""


class Partition:
    """Processes and checkpoints one partition of a job. `cursor` has the next offset to process in each input."""

    def __init__(
        self, job: Job, log: Log, number: int, stored: dict[str, bytes], state_end: int, ids: dict[str, list[str]]
    ) -> None:
        self._job, self._log, self._number = job, log, number
        self._state_end, self._ids = state_end, ids
        self._bases = {name: (len(each) - 1) * POSITIONS_PER_ID for name, each in ids.items()}
        positions = msgspec.json.decode(stored.pop(CURSOR_KEY, b"{}"), type=dict[str, int])
        self.cursor = {name: max(0, at - self._bases[name]) for name, at in positions.items() if name in ids}
        self._saved = dict(self.cursor)
        self.task = job.open(stored)

    @classmethod
    async def recover(cls, job: Job, log: Log, number: int) -> Self:
        """Restores the state and the cursor from the job's state topic."""
        stored: dict[str, bytes] = {}
        end = 0
        async for record in log.read(state_topic(job.name), number, 0):
            key, end = (record.key or b"").decode(errors="replace"), record.offset + 1
            if record.value is None:
                stored.pop(key, None)
            elif key == FENCE_KEY:
                stored[CURSOR_KEY] = _rewind_to_fence(stored.get(CURSOR_KEY, b"{}"), record.value)
            else:
                stored[key] = record.value
        ids = msgspec.json.decode(stored.pop(TOPIC_IDS_KEY, b"{}"), type=dict[str, list[str]])
        positions = msgspec.json.decode(stored.get(CURSOR_KEY, b"{}"), type=dict[str, int])
        current = await log.topic_ids(job.reads)
        for topic in job.reads:
            known, position = ids.setdefault(topic.name, []), positions.get(topic.name, 0)
            # Older state names no id. It is of this topic, unless it has read further than the topic reaches.
            if not known and position and position > await log.end_offset(topic, number):
                known += ["unknown"] * (position // POSITIONS_PER_ID + 1)
            if current[topic.name] not in known[-1:]:
                known.append(current[topic.name])
        return cls(job, log, number, stored, end, ids)

    async def process(self, records: Sequence[ConsumerRecord]) -> None:
        """Processes records in offset order. Skips those that Faust repeats, and fetches those that it dropped."""
        batch: list[ConsumerRecord] = []
        expected = dict(self.cursor)
        for record in records:
            begin = expected.get(record.topic.name, 0)
            if record.offset > begin:
                async for missed in self._log.read(record.topic, self._number, begin, record.offset):
                    batch.append(missed)
                    if len(batch) >= BATCH_RECORDS:
                        await self._run(batch)
                        batch = []
            if record.offset >= begin:
                batch.append(record)
                expected[record.topic.name] = record.offset + 1
        if batch:
            await self._run(batch)

    async def _run(self, records: list[ConsumerRecord]) -> None:
        mispartitioned: list[ProducerRecord] = []
        letters: list[DeadLetter] = []
        results = await self.task.process(self._entries(records, mispartitioned, letters))  # 1
        outputs = [*letters, *results]
        await self._log.deliver([*mispartitioned, *map(self._to_record, outputs)])  # 2
        MESSAGES.labels(self._job.name).inc(len(records))
        count_outputs(outputs)
        self.cursor |= {record.topic.name: record.offset + 1 for record in records}

    def _entries(
        self, records: list[ConsumerRecord], mispartitioned: list[ProducerRecord], letters: list[DeadLetter]
    ) -> Iterator[Entry]:
        """Decodes each record only when the task takes it, since decoded samples need far more memory.

        Those that are not for the task are added to the two lists.
        """
        for record in records:
            try:
                message = _decode(record)
            except UnusableMessageError as error:
                letters += self._dead_letters(record, error)
                continue
            by_track = record.topic is SAMPLES and self._job.name != sink.NAME
            if by_track and (expected_partition := partition_of(message.track, self._log.partitions)) != self._number:
                # Its producer gave no key, hashes keys another way as librdkafka does, or uses added partitions. One
                # agent forwards it, and all read it where it lands.
                if self._is_first_reader(SAMPLES):
                    mispartitioned.append(ProducerRecord(SAMPLES, expected_partition, message.track, record.value))
            else:
                yield record.topic, message, record.received_ms, self._bases[record.topic.name] + record.offset

    async def checkpoint(self, everything: bool = False) -> dict[str, int]:
        """Saves state and cursor, and returns the offsets to commit (step 5). `everything` saves all state."""
        if self.cursor == self._saved and not everything:
            return self._saved
        if not (await self._write_state(self.task.changes(everything)) and await self._write_cursor()):
            # A former owner that woke from a long pause has written older state in between: overwrite it.
            await self._write_state(self.task.changes(True))
            await self._write_cursor()
        return self._saved

    async def _write_state(self, state: Sequence[tuple[str, bytes | None]]) -> bool:
        """Step 3. False if another worker has written to the state topic since this one last did."""
        fence, ids = self._positions(self._saved), msgspec.json.encode(self._ids)
        return await self._write([(FENCE_KEY, fence), (TOPIC_IDS_KEY, ids), *state])

    async def _write_cursor(self) -> bool:
        """Step 4."""
        sole_writer = await self._write([(CURSOR_KEY, self._positions(self.cursor))])
        self._saved = dict(self.cursor)
        return sole_writer

    def _positions(self, offsets: dict[str, int]) -> bytes:
        return msgspec.json.encode({name: self._bases[name] + offset for name, offset in offsets.items()})

    async def _write(self, changes: Sequence[tuple[str, bytes | None]]) -> bool:
        topic = state_topic(self._job.name)
        offsets = await self._log.deliver([ProducerRecord(topic, self._number, key, value) for key, value in changes])
        expected = self._state_end + len(offsets)
        self._state_end = max(offsets, default=self._state_end - 1) + 1
        return self._state_end == expected

    def _is_first_reader(self, topic: Topic) -> bool:
        return next((node.name for node in TOPOLOGY if topic in node.reads), self._job.name) == self._job.name

    def _dead_letters(self, record: ConsumerRecord, error: UnusableMessageError) -> list[DeadLetter]:
        if not self._is_first_reader(record.topic):
            return []
        payload = (record.value or b"")[: 2 * MAX_BYTES]
        letter = DeadLetter(
            topic=record.topic.name, agent=self._job.name, reason=str(error), t_ms=record.received_ms, payload=payload
        )
        return [letter]

    def _to_record(self, message: Versioned) -> ProducerRecord:
        key = message.track if isinstance(message, Message) else None
        return ProducerRecord(topic_of(message), self._number, key, encode(message))


def _decode(record: ConsumerRecord) -> Any:
    value = record.value or b""
    shared = _decode_epoch if record.topic is EPOCHS else _decode_small if len(value) <= SMALL_BYTES else decode
    return shared(record.topic, value, record.received_ms)


def _rewind_to_fence(cursor: bytes, fence: bytes) -> bytes:
    offsets, limits = (msgspec.json.decode(each, type=dict[str, int]) for each in (cursor, fence))
    return msgspec.json.encode({topic: min(offset, limits.get(topic, 0)) for topic, offset in offsets.items()})
