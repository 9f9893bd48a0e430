"""Each of a partition's steps fails in turn, on a log in memory. test_faust.py does the same on Kafka."""

import asyncio
from collections import defaultdict
from contextlib import suppress
from operator import length_hint

import pytest

from somno_agents.runtime.faust.jobs import MAX_LEAD, YIELD_EVERY, AgentJob
from somno_agents.runtime.faust.partition import CURSOR_KEY, TOPIC_IDS_KEY, ConsumerRecord, Partition
from somno_agents.topology import TOPOLOGY
from somno_schemas.alerts import DEFAULT_RULES
from somno_schemas.broker import partition_of
from somno_schemas.clock import now_ms
from somno_schemas.records import Epoch, MovementEpoch
from somno_schemas.samples import EPOCH_MS, BedSetup
from somno_schemas.topics import EPOCHS, SAMPLES
from somno_schemas.wire import encode
from tests.nights import messages_of, only, run, two_source_night
from tests.topics import MOVEMENT

JOBS = {node.name: AgentJob(node) for node in TOPOLOGY}
JOB = JOBS["epoching"]


class MemoryLog:
    partitions = 1

    def __init__(self):
        self.topics = defaultdict(list)
        self.ids = defaultdict(lambda: "first")
        self.fails_on = lambda record: False
        self.inputs = [
            ConsumerRecord(SAMPLES, n, now_ms(), None, encode(m))
            for n, m in enumerate(messages_of(two_source_night(minutes=10)))
        ]
        self.topics["samples", 0] = list(self.inputs)

    async def deliver(self, records):
        offsets = []
        for record in records:
            if self.fails_on(record):
                raise ConnectionError
            log = self.topics[record.topic.name, record.partition]
            offsets.append(len(log))
            log.append(ConsumerRecord(record.topic, len(log), 0, record.key and record.key.encode(), record.value))
        return offsets

    async def read(self, topic, partition, begin, end=None):
        for record in self.topics[topic.name, partition][begin:end]:
            yield record

    async def topic_ids(self, topics):
        return {topic.name: self.ids[topic.name] for topic in topics}

    async def end_offset(self, topic, partition):
        return len(self.topics[topic.name, partition])

    def recreate_samples(self, records):
        """Returns the records with their new offsets."""
        self.ids["samples"] += " again"
        self.topics["samples", 0] = [record._replace(offset=offset) for offset, record in enumerate(records)]
        return self.topics["samples", 0]

    def epochs(self):
        return [record.value for record in self.topics[EPOCHS.name, 0]]


def is_a_tracks_state(record):
    return record.topic.name.startswith("state") and not record.key.startswith("#")


def expected():
    return [encode(epoch) for epoch in only(Epoch, run(messages_of(two_source_night(minutes=10))))]


async def work(log, records, partition=None):
    partition = partition or await Partition.recover(JOB, log, 0)
    await partition.process(records)
    return await partition.checkpoint()


@pytest.fixture
def log():
    return MemoryLog()


@pytest.mark.parametrize(
    "fails_on",
    [
        pytest.param(lambda record: record.topic is EPOCHS and b'"epoch":11' in record.value, id="2: outputs"),
        pytest.param(is_a_tracks_state, id="3: state"),
        pytest.param(lambda record: record.key == CURSOR_KEY, id="4: cursor"),
    ],
)
def test_a_failed_delivery_acknowledges_nothing_and_the_next_owner_completes_the_night(log, fails_on):
    assert asyncio.run(work(log, log.inputs[:16])) == {"samples": 16}
    log.fails_on = fails_on
    with pytest.raises(ConnectionError):
        asyncio.run(work(log, log.inputs[16:32]))
    log.fails_on = lambda record: False
    assert asyncio.run(work(log, [])) == {"samples": 16}
    asyncio.run(work(log, log.inputs[16:]))
    assert list(dict.fromkeys(log.epochs())) == expected()


def test_after_a_lost_commit_what_the_state_covers_is_not_run_again(log):
    asyncio.run(work(log, log.inputs[:20]))
    asyncio.run(work(log, log.inputs))
    assert log.epochs() == expected()


def test_records_that_faust_drops_in_a_rebalance_are_fetched_in_their_turn(log):
    asyncio.run(work(log, [*log.inputs[3:10], *log.inputs[25:]]))
    assert log.epochs() == expected()


def test_old_state_from_a_former_owner_that_wakes_up_is_overwritten(log):
    async def scenario():
        former = await Partition.recover(JOB, log, 0)
        await former.process(log.inputs[:10])
        owner = await Partition.recover(JOB, log, 0)
        await work(log, log.inputs[:30], owner)
        await former.checkpoint()
        garbage = ConsumerRecord(SAMPLES, 30, 0, None, b"moves the cursor, but changes no track")
        await work(log, [garbage], owner)
        await work(log, [record._replace(offset=record.offset + 1) for record in log.inputs[30:]])

    asyncio.run(scenario())
    assert list(dict.fromkeys(log.epochs())) == expected()


def test_a_former_owner_that_wakes_up_and_dies_between_its_state_and_its_cursor_loses_nothing(log):
    async def scenario():
        former = await Partition.recover(JOB, log, 0)
        await former.process(log.inputs[:10])
        await work(log, log.inputs[:30])
        log.fails_on = lambda record: record.key == CURSOR_KEY
        with pytest.raises(ConnectionError):
            await former.checkpoint()
        log.fails_on = lambda record: False
        await work(log, log.inputs[30:])

    asyncio.run(scenario())
    assert list(dict.fromkeys(log.epochs())) == expected()


def test_an_owner_that_dies_while_overwriting_a_former_owners_state_loses_nothing(log):
    async def scenario():
        former = await Partition.recover(JOB, log, 0)
        await former.process(log.inputs[:10])
        owner = await Partition.recover(JOB, log, 0)
        await work(log, log.inputs[:30], owner)
        await former.checkpoint()
        log.fails_on = is_a_tracks_state
        with pytest.raises(ConnectionError):
            await work(log, [ConsumerRecord(SAMPLES, 30, 0, None, b"moves the cursor, but changes no track")], owner)
        log.fails_on = lambda record: False
        await work(log, [record._replace(offset=record.offset + 1) for record in log.inputs[30:]])

    asyncio.run(scenario())
    assert list(dict.fromkeys(log.epochs())) == expected()


@pytest.mark.parametrize("cursor_is_saved", [True, False])
def test_the_night_goes_on_in_a_topic_that_is_created_anew_again_and_again(log, cursor_is_saved):
    asyncio.run(work(log, log.inputs[:8]))
    log.fails_on = lambda record: record.key == CURSOR_KEY and not cursor_is_saved
    for part in (log.inputs[8:14], log.inputs[14:30], log.inputs[30:]):
        with suppress(ConnectionError):
            asyncio.run(work(log, log.recreate_samples(part)))
    assert log.epochs() == expected()


def test_duplicates_are_still_recognised_in_a_topic_that_was_created_anew(log):
    asyncio.run(work(log, log.inputs[:8]))
    rest = log.recreate_samples(log.inputs[8:])
    assert asyncio.run(work(log, rest[:20])) == {"samples": 20}
    asyncio.run(work(log, rest))
    assert log.epochs() == expected()


@pytest.mark.parametrize("recreated", [False, True])
def test_state_without_topic_ids_is_of_the_present_topic_unless_that_is_too_short(log, recreated):
    asyncio.run(work(log, log.inputs[:30]))
    state = log.topics["state.epoching", 0]
    state[:] = [record._replace(value=None) if record.key == TOPIC_IDS_KEY.encode() else record for record in state]
    asyncio.run(work(log, log.recreate_samples(log.inputs[30:]) if recreated else log.inputs))
    assert log.epochs() == expected()


def test_a_message_on_the_wrong_partition_is_sent_on_to_its_tracks(log):
    log.partitions = 1000
    asyncio.run(work(log, log.inputs))
    home = partition_of(messages_of(two_source_night(minutes=10))[0].track, 1000)
    assert [record.value for record in log.topics["samples", home]] == [record.value for record in log.inputs]
    assert log.epochs() == []


def test_a_second_reader_of_samples_neither_forwards_nor_refuses_what_epoching_does(log):
    setup = BedSetup(track="bed/ann", sleeper="ann", alert_rules=DEFAULT_RULES)
    records = [ConsumerRecord(SAMPLES, n, 0, None, value) for n, value in enumerate((b"junk", encode(setup)))]
    log.partitions, home = 1000, partition_of(setup.track, 1000)
    log.topics.clear()
    for number in (0, home):
        asyncio.run(asyncio.run(Partition.recover(JOBS["alerts"], log, number)).process(records))
    assert [where for where, written in log.topics.items() if written] == [("bed-status", home)]


def test_an_agent_takes_a_backlog_in_pieces_so_that_it_is_never_all_decoded():
    entries = [(SAMPLES, message, now_ms(), None) for message in messages_of(two_source_night(minutes=30))]
    untaken, task = iter(entries), JOB.open({})

    async def process():
        running = asyncio.create_task(task.process(untaken))
        await asyncio.sleep(0)
        assert length_hint(untaken) == len(entries) - YIELD_EVERY > 0
        return await running

    assert only(Epoch, asyncio.run(process())) == only(Epoch, run(message for _, message, _, _ in entries))


def test_only_an_input_far_ahead_of_the_slowest_is_paused():
    task = JOBS["onset"].open({})
    first = only(MovementEpoch, run(messages_of(two_source_night(minutes=10))))[0]
    for epoch in range(MAX_LEAD + 1):
        assert task.inputs_to_pause() == set()
        record = MovementEpoch.of(first)
        record.epoch, record.t_ms = epoch, first.t_ms + epoch * EPOCH_MS
        task.host.handle_all([(MOVEMENT, record, 0, None)])
    assert task.inputs_to_pause() == {MOVEMENT}
