import asyncio

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.protocol.fetch import FetchRequest

from somno_agents.runners.gathering import let_gather
from somno_schemas.topics import SAMPLES


def test_the_broker_is_asked_to_wait_for_more_only_while_many_tracks_are_busy(broker):
    async def asked_with(counts):
        async with AIOKafkaConsumer(bootstrap_servers=broker.servers) as consumer:
            fetches, send = asyncio.Queue(), consumer._client.send

            def noted(node, request, **options):
                if isinstance(request, FetchRequest):
                    fetches.put_nowait((request._min_bytes, request._max_wait_ms))
                return send(node, request, **options)

            consumer._client.send = noted
            consumer.assign([TopicPartition(broker.name(SAMPLES), 0)])
            asked = []
            for count in counts:
                let_gather(consumer, count)
                asked.append(await fetches.get())
            return asked

    broker.ensure_topics()
    assert asyncio.run(asked_with([1000, 50, 1])) == [(512 * 1024, 200), (512 * 1024, 100), (1, 1500)]
