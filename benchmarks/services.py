"""Starts real Kafka and TimescaleDB and Somno's commands on them, and writes and reads their topics."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import NamedTuple

import psutil
from kafka import KafkaConsumer, KafkaProducer, TopicPartition

import stack
from benchmarks.load import Encoded
from somno_schemas.broker import Broker, partition_of
from somno_schemas.database import Connection, connect
from somno_schemas.topics import SAMPLES, Topic

TIMEOUT_S, POLL_S = 600, 0.1


class Services(NamedTuple):
    """A running Kafka and TimescaleDB. `variables` lead a command to them."""

    broker: Broker
    connection: Connection
    variables: dict[str, str]
    servers: dict[str, psutil.Process]


@contextmanager
def start_services() -> Iterator[Services]:
    """Starts both, with Somno's topics and an empty database."""
    with stack.Kafka() as kafka, stack.Timescale() as timescale:
        assert kafka.process
        assert timescale.process
        url, broker = timescale.create_database("somno"), Broker(kafka.address)
        broker.ensure_topics()
        servers = {"Kafka": psutil.Process(kafka.process.pid), "TimescaleDB": psutil.Process(timescale.process.pid)}
        with connect(url) as connection:
            yield Services(broker, connection, {"SOMNO_KAFKA": kafka.address, "SOMNO_DATABASE": url}, servers)


@contextmanager
def command(variables: dict[str, str], *arguments: str) -> Iterator[psutil.Process]:
    """Runs `somno ...`, and waits for its first line, which says that it is ready."""
    own = {name: value for name, value in os.environ.items() if not name.startswith("SOMNO_")}
    program = [sys.executable, "-m", "somno", *arguments]
    with subprocess.Popen(program, env=own | variables, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout
            if not process.stdout.readline():
                raise RuntimeError(f"somno {arguments[0]} did not start")
            yield psutil.Process(process.pid)
        finally:
            process.terminate()


def cpu_s(process: psutil.Process) -> float:
    """The CPU time of a process and its children, those that have ended too."""
    total = 0.0
    for each in (process, *process.children(recursive=True)):
        try:
            total += sum(each.cpu_times()[:4])
        except psutil.NoSuchProcess:
            continue
    return total


def wait_until(done: Callable[[], object], what: str, poll_s: float = POLL_S) -> None:
    """Polls until `done()` is true. `what` names it in the error after a timeout."""
    deadline_s = time.monotonic() + TIMEOUT_S
    while not done():
        if time.monotonic() > deadline_s:
            raise TimeoutError(f"waited {TIMEOUT_S} s for {what}")
        time.sleep(poll_s)


def produce(broker: Broker, messages: Sequence[Encoded], per_s: float = float("inf")) -> None:
    """Sends messages to the samples topic, at most `per_s` a second."""
    with closing(KafkaProducer(**broker.client_options, linger_ms=20, batch_size=256 * 1024)) as producer:
        began_s = time.monotonic()
        for number, (_, track, payload) in enumerate(messages):
            if (early_s := began_s + number / per_s - time.monotonic()) > 0:
                time.sleep(early_s)
            partition = partition_of(track, broker.partitions)
            producer.send(broker.name(SAMPLES), payload, track.encode(), partition=partition)
        producer.flush()


def await_count(broker: Broker, topic: Topic, count: int) -> None:
    """Waits until the topic holds so many records."""
    with closing(KafkaConsumer(**broker.client_options)) as consumer:
        tps = _partitions(broker, topic)
        wait_until(lambda: sum(consumer.end_offsets(tps).values()) >= count, f"{count} in {broker.name(topic)}")


def read_topics(broker: Broker, *topics: Topic) -> list[Encoded]:
    """Every record of the topics so far, each partition in its order."""
    found: list[Encoded] = []
    with closing(KafkaConsumer(**broker.client_options, auto_offset_reset="earliest")) as consumer:
        tps = _partitions(broker, *topics)
        consumer.assign(tps)
        count = sum(consumer.end_offsets(tps).values())
        while len(found) < count:
            for records in consumer.poll(1000).values():
                found += [Encoded(each.timestamp, (each.key or b"").decode(), each.value) for each in records]
    return found


def _partitions(broker: Broker, *topics: Topic) -> list[TopicPartition]:
    return [TopicPartition(broker.name(topic), number) for topic in topics for number in range(broker.partitions)]
