"""The broker, its topics and clock, and the consumer groups."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any, NamedTuple

import msgspec
from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition
from kafka.admin import ConfigResource, ConfigResourceType, OffsetSpec
from kafka.errors import CoordinatorLoadInProgressError, CoordinatorNotAvailableError, NotCoordinatorError

from somno.doctor.database import SET_CLOCKS
from somno.doctor.findings import Finding, unless
from somno.wording import counted, span
from somno_schemas.broker import CONNECT_TIMEOUT_MS, Broker
from somno_schemas.clock import now_ms
from somno_schemas.samples import Tick
from somno_schemas.topics import SAMPLES, TOPICS, Topic, state_topic

UNREACHABLE = "Start Kafka, and check SOMNO_KAFKA and the address that the broker advertises."
# Offsets are committed every 5 s, and a killed worker's partitions move after 6 s.
OVERDUE_MS = 60_000
# A tick may have taken 15 s to be delivered.
MAX_SKEW_S = 30
TICKS_WITHIN_MS = 70_000
READING_S = 2
COORDINATOR_S = 5
# With another value, state or samples are lost, large messages are refused, or wrong clocks go unnoticed.
VITAL = ("cleanup.policy", "message.timestamp.type", "max.message.bytes")


class Cluster(NamedTuple):
    """`reads` are each job's inputs, and `partitions` counts those of the topics that exist."""

    broker: Broker
    admin: Any
    reads: dict[str, tuple[Topic, ...]]
    topics: dict[str, Topic]
    partitions: dict[str, int]

    def places(self, topics: Iterable[Topic]) -> list[TopicPartition]:
        names = map(self.broker.name, topics)
        return [TopicPartition(name, number) for name in names for number in range(self.partitions.get(name, 0))]

    def offsets(self, places: list[TopicPartition], spec: int) -> dict[TopicPartition, Any]:
        return dict(self.admin.list_partition_offsets(dict.fromkeys(places, spec))) if places else {}

    def group(self, job: str) -> str:
        return f"{self.broker.prefix}.{job}"


@contextmanager
def visiting(broker: Broker) -> Iterator[Cluster]:
    from somno_agents import sink
    from somno_agents.topology import TOPOLOGY

    reads = {node.name: node.reads for node in TOPOLOGY} | {sink.NAME: TOPICS}
    topics = {broker.name(topic): topic for topic in (*TOPICS, *map(state_topic, reads))}
    options = broker.client_options | {"request_timeout_ms": CONNECT_TIMEOUT_MS}
    with broker.reaching(), closing(KafkaAdminClient(**options)) as admin:
        # Asking about a topic by name could make the broker create it.
        present = sorted(topics.keys() & set(admin.list_topics()))
        described = admin.describe_topics(present) if present else []
        yield Cluster(broker, admin, reads, topics, {each["name"]: len(each["partitions"]) for each in described})


def check_broker(cluster: Cluster) -> Iterator[Finding]:
    brokers = cluster.admin.describe_cluster()["brokers"]
    yield Finding("ok", f"Kafka at {cluster.broker.servers}, {counted(len(brokers), 'broker')}")


def check_topics(cluster: Cluster) -> Iterable[Finding]:
    counts = cluster.partitions
    usual = counts.get(cluster.broker.name(SAMPLES)) or max(counts.values(), default=0)
    missing = sorted(cluster.topics.keys() - counts.keys())
    changed = list(_changed_settings(cluster))
    alter = "Set each with `kafka-configs.sh --bootstrap-server HOST:PORT --alter --topic NAME --add-config KEY=VALUE`."
    return unless(
        f"{counted(len(counts), 'topic')} of {counted(usual, 'partition')}",
        Finding(
            "fault",
            f"{counted(len(missing), 'topic')} missing",
            "Check SOMNO_TOPIC_PREFIX. Start or restart `somno up` or `somno worker`, which create them.",
            missing,
        ),
        Finding(
            "fault",
            f"all topics must have the same number of partitions, here {usual}",
            "Stop Somno when no night is open, delete these with `kafka-topics.sh --delete`, and start it again.",
            [f"{name} has {count}" for name, count in counts.items() if count != usual],
        ),
        Finding(
            "fault", "settings that Somno relies on differ", alter, [text for key, text in changed if key in VITAL]
        ),
        Finding(
            "warning",
            "retention or compaction differs from Somno's own",
            f"If that was not meant: {alter}",
            [text for key, text in changed if key not in VITAL],
        ),
    )


def _changed_settings(cluster: Cluster) -> Iterator[tuple[str, str]]:
    resources = [ConfigResource(ConfigResourceType.TOPIC, name) for name in cluster.partitions]
    described = cluster.admin.describe_configs(resources, config_filter="all")["topic"] if resources else {}
    for name, settings in sorted(described.items()):
        for key, wanted in cluster.topics[name].config.items():
            found = settings[key]["value"]
            if found != wanted and not (key == "max.message.bytes" and int(found) > int(wanted)):
                yield key, f"{name} has {found}, and needs {key}={wanted}"


def _about_groups(cluster: Cluster, ask: Callable[[list[str]], Any]) -> Any:
    """A broker that is new, or has just started, takes a moment to know its groups."""
    groups, deadline_s = [cluster.group(job) for job in cluster.reads], time.monotonic() + COORDINATOR_S
    while time.monotonic() < deadline_s:
        with suppress(CoordinatorNotAvailableError, CoordinatorLoadInProgressError, NotCoordinatorError):
            return ask(groups)
        time.sleep(0.2)
    return ask(groups)


def check_workers(cluster: Cluster) -> Iterable[Finding]:
    groups = _about_groups(cluster, cluster.admin.describe_groups)
    idle = [job for job in cluster.reads if not groups[cluster.group(job)]["members"]]
    return unless(
        f"each of the {len(groups)} consumer groups has a worker",
        Finding(
            "fault",
            f"no worker in {counted(len(idle), 'consumer group')}",
            "Start `somno worker`, or `somno up` with --workers 1. If one keeps exiting, its log says why.",
            idle,
        ),
    )


def check_lag(cluster: Cluster) -> Iterable[Finding]:
    """A replay makes a long queue that is no fault, so what counts is how long a message has waited."""
    places = cluster.places(TOPICS)
    committed = _about_groups(cluster, cluster.admin.list_group_offsets)
    specs = (OffsetSpec.EARLIEST, now_ms() - OVERDUE_MS, OffsetSpec.LATEST)
    first, fresh, end = (cluster.offsets(places, spec) for spec in specs)
    total, behind = 0, []
    for job, topics in cluster.reads.items():
        done, waiting, overdue = committed.get(cluster.group(job), {}), 0, False
        for place in cluster.places(topics):
            at = max(first[place].offset, done[place].offset if place in done else 0)
            waiting += max(0, end[place].offset - at)
            overdue |= at < (fresh if fresh[place].offset >= 0 else end)[place].offset
        total += waiting
        if overdue:
            behind.append(f"{job}: {counted(waiting, 'message')} waiting")
    return unless(
        f"{counted(total, 'message')} waiting, none for long",
        Finding(
            "fault",
            f"messages have waited over {span(OVERDUE_MS / 1000)} in {counted(len(behind), 'consumer group')}",
            "If the numbers do not fall, see the workers' logs, or start more workers: up to one for each partition.",
            behind,
        ),
    )


def check_clock(cluster: Cluster) -> Iterator[Finding]:
    """Kafka tells its time only by stamping a message, and the doctor sends none. So this reads the latest stamps."""
    newest = cluster.offsets(cluster.places([SAMPLES]), OffsetSpec.MAX_TIMESTAMP)
    place = max(newest, key=lambda each: newest[each].timestamp, default=None)
    stamp_ms = newest[place].timestamp if place else -1
    if (ahead_s := (stamp_ms - now_ms()) / 1000) > MAX_SKEW_S:
        yield Finding("fault", f"the broker is at least {span(ahead_s)} ahead of this machine", SET_CLOCKS)
    elif stamp_ms < 0 or (skew_s := _skew_of_a_tick_s(cluster, place, stamp_ms - TICKS_WITHIN_MS)) is None:
        yield Finding("skipped", "needs a tick, which `somno up` sends each minute once there is a bed")
    elif abs(skew_s) > MAX_SKEW_S:
        way = "ahead of" if skew_s > 0 else "behind"
        yield Finding("fault", f"the broker is {span(abs(skew_s))} {way} the machine of `somno up`", SET_CLOCKS)
    else:
        yield Finding("ok", "agreed with `somno up` at its latest tick")


def _skew_of_a_tick_s(cluster: Cluster, place: TopicPartition, since_ms: int) -> float | None:
    begin, end = (cluster.offsets([place], spec)[place].offset for spec in (since_ms, OffsetSpec.LATEST))
    skew_s, deadline_s = None, time.monotonic() + READING_S
    with closing(KafkaConsumer(**cluster.broker.client_options, enable_auto_commit=False)) as consumer:
        consumer.assign([place])
        consumer.seek(place, begin)
        while begin < end and time.monotonic() < deadline_s:
            for record in consumer.poll(200).get(place, []):
                begin = record.offset + 1
                with suppress(msgspec.DecodeError):
                    if b'"tick"' in (record.value or b""):
                        skew_s = (record.timestamp - msgspec.json.decode(record.value, type=Tick).t_ms) / 1000
    return skew_s


CHECKS: dict[str, Callable[[Cluster], Iterable[Finding]]] = {
    "broker": check_broker,
    "topics": check_topics,
    "workers": check_workers,
    "lag": check_lag,
    "broker clock": check_clock,
}
