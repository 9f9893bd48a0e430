"""Copies all that Kafka holds of one Somno to plain data, and back: records, state topics and committed offsets."""

from contextlib import closing
from functools import partial

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, OffsetAndMetadata, TopicPartition
from kafka.errors import CoordinatorNotAvailableError, NoError

from tests.processes import eventually

PARTITIONS = 2
# Records keep their time of arrival, which lies far back, and must not expire for it.
_CONFIG = {"message.timestamp.type": "CreateTime", "retention.ms": "-1"}


def settings(servers, prefix, database):
    variables = {"SOMNO_KAFKA": servers, "SOMNO_TOPIC_PREFIX": prefix, "SOMNO_PARTITIONS": str(PARTITIONS)}
    return variables | {"SOMNO_DATABASE": database}


def create_topics(servers, prefix, names):
    shape = {"num_partitions": PARTITIONS, "replication_factor": 1, "configs": _CONFIG}
    topics = {f"{prefix}.{name}": shape for name in names}
    with closing(KafkaAdminClient(bootstrap_servers=servers)) as admin:
        admin.create_topics(topics)
        admin.wait_for_topics(list(topics))


def read_topics(servers, prefix):
    """Each topic's records, as partition, time, key and value."""
    with closing(KafkaConsumer(bootstrap_servers=servers, auto_offset_reset="earliest")) as consumer:
        names = sorted(name for name in consumer.topics() if name.startswith(f"{prefix}."))
        ends = consumer.end_offsets([TopicPartition(name, number) for name in names for number in range(PARTITIONS)])
        consumer.assign(list(ends))
        topics = {name: [] for name in names}
        while any(consumer.position(place) < end for place, end in ends.items()):
            for place, records in consumer.poll(200).items():
                topics[place.topic] += [(each.partition, each.timestamp, each.key, each.value) for each in records]
    return {name.removeprefix(f"{prefix}."): sorted(found, key=lambda each: each[0]) for name, found in topics.items()}


def read_offsets(servers, prefix, agents):
    """Each agent's committed offsets, as topic, partition and offset."""
    with closing(KafkaAdminClient(bootstrap_servers=servers)) as admin:
        groups = admin.list_group_offsets([f"{prefix}.{agent}" for agent in agents])
    return {
        agent: sorted(
            (place.topic.removeprefix(f"{prefix}."), place.partition, committed.offset)
            for place, committed in groups[f"{prefix}.{agent}"].items()
        )
        for agent in agents
    }


def write(servers, prefix, topics, offsets):
    create_topics(servers, prefix, topics)
    with closing(KafkaProducer(bootstrap_servers=servers, batch_size=2**18)) as producer:
        sent = [
            producer.send(f"{prefix}.{name}", value, key, partition=partition, timestamp_ms=t_ms)
            for name, records in topics.items()
            for partition, t_ms, key, value in records
        ]
        for future in sent:
            future.get(60)
    with closing(KafkaAdminClient(bootstrap_servers=servers)) as admin:
        for agent, committed in offsets.items():
            places = {TopicPartition(f"{prefix}.{name}", number): offset for name, number, offset in committed}
            marks = {place: OffsetAndMetadata(offset, "", -1) for place, offset in places.items()}
            eventually(partial(_commit, admin, f"{prefix}.{agent}", marks))


def _commit(admin, group, offsets):
    """False while a new broker is still setting up its groups."""
    try:
        return set(admin.alter_group_offsets(group, offsets).values()) == {NoError}
    except CoordinatorNotAvailableError:
        return False
