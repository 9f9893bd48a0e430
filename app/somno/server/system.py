"""Starts the parts of `somno up` in order, and stops them in reverse."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import replace

from psycopg_pool import ConnectionPool

from somno.core.installation import Installation
from somno.core.pool import borrowed
from somno.core.postgres import reserve
from somno.core.queries.summaries import update_summaries
from somno.core.web.services import Services
from somno.features.alarm.queries.occurrences import alarm_counts
from somno.features.alarm.scheduler import AlarmScheduler
from somno.features.alerts.watch import AlertWatch
from somno.features.automation.addresses import MqttAddress
from somno.features.automation.mqtt import Mqtt
from somno.features.automation.queries import home_id
from somno.features.automation.service import EventDispatcher
from somno.features.automation.webhooks import Webhooks
from somno.features.beds.service import ALERT_TICK_S, BedJobs
from somno.features.corrections.service import erase_deleted
from somno.features.devices.mqtt_listener import MqttListener
from somno.features.mail.queries import begin_mailing
from somno.features.mail.service import Mailer
from somno.features.mail.smtp import MailSettings
from somno.features.notifications.delivery import Notifier
from somno.features.notifications.outage import REMEMBER_EVERY_S, OutageWatch
from somno.features.notifications.queries import purge_deliveries
from somno.features.notifications.senders import Senders
from somno.features.nudge.service import NudgeJob
from somno.ops.retention import delete_expired
from somno.server.scheduled_jobs import scheduled
from somno.server.single_instance import renewing_runner_lock, single_instance_lock
from somno.server.topic_repair import TopicRepair
from somno.server.workers import workers
from somno_gateway.client.kafka import KafkaPublisher
from somno_schemas import database
from somno_schemas.clock import now_ms
from somno_schemas.database import Connection
from somno_schemas.message import Versioned
from somno_schemas.metrics import ALARMS_ARMED, ALARMS_UNACKNOWLEDGED, ALARMS_UNCONFIRMED

ALARM_EVERY_S = 0.5
ALERTS_EVERY_S = 0.5
AUTOMATION_EVERY_S = 1
AUTOMATION_POOL_SIZE = 3
COMBINING_EVERY_S = 3
MAIL_EVERY_S = 5
METRICS_EVERY_S = 2
MQTT_SENSORS_EVERY_S = 0.5
NUDGE_EVERY_S = 2
NOTIFY_EVERY_S = 1
NOTIFY_POOL_SIZE = 3
POOL_SIZE = 8
POOL_TIMEOUT_S = 5
PURGE_EVERY_S = 600
RETENTION_EVERY_S = 30
SUMMARIES_EVERY_S = 3


@contextmanager
def running(
    installation: Installation,
    worker_count: int = 1,
    mqtt: MqttAddress | None = None,
    mail: MailSettings | None = None,
    public_url: str | None = None,
) -> Iterator[Services]:
    """Runs all of `somno up` but the web server: the database, the runner or workers, and the scheduled jobs."""
    with ExitStack() as stack:
        url = stack.enter_context(installation.database_url(revive=True))
        database.connect(url).close()
        if not installation.broker:
            stack.enter_context(single_instance_lock(installation))
        pool = stack.enter_context(_pool(url, POOL_SIZE))
        publisher = stack.enter_context(closing(installation.publisher(url, live=True)))
        if installation.broker and isinstance(publisher, KafkaPublisher):
            stack.enter_context(workers(worker_count, installation.broker, url))
            topics = stack.enter_context(closing(TopicRepair(installation.broker, publisher)))
            stack.enter_context(scheduled(topics.repair_topics, pool, every_s=1))
        else:
            stack.enter_context(renewing_runner_lock(publisher))
        beds, alarms = BedJobs(publisher), AlarmScheduler(publisher)
        with borrowed(pool) as connection:
            beds.announce_beds(connection)
            alarms.schedule_alarms(connection)
        stack.enter_context(scheduled(beds.announce_beds, pool, every_s=1, watched_as="the bed announcer"))
        stack.enter_context(scheduled(beds.tick, pool, every_s=1, watched_as="the ticker"))
        stack.enter_context(scheduled(beds.tick_for_alerts, pool, ALERT_TICK_S, watched_as="the alerts' ticker"))
        stack.enter_context(scheduled(beds.score_late_nights, pool, every_s=1))
        stack.enter_context(scheduled(beds.combine_nights, pool, every_s=COMBINING_EVERY_S))
        stack.enter_context(scheduled(alarms.schedule_alarms, pool, ALARM_EVERY_S, watched_as="the alarm scheduler"))
        # It has a connection of its own, so that busy pages and devices cannot hold up an alert.
        watching = stack.enter_context(_pool(url, 1))
        stack.enter_context(scheduled(AlertWatch().watch_beds, watching, ALERTS_EVERY_S, watched_as="the alert watch"))
        if mqtt:
            stack.enter_context(_mqtt_sensors_job(pool, mqtt, publisher.publish))
        nudges = stack.enter_context(_pool(url, 1))  # its own, so that it keeps no connection from the alarm
        stack.enter_context(scheduled(NudgeJob(publisher).nudge_snorers, nudges, every_s=NUDGE_EVERY_S))
        client = stack.enter_context(_automation_job(url, mqtt))
        stack.enter_context(_notification_jobs(url, Senders(client, mail, public_url)))
        # These jobs have a pool of their own, so that they keep no connection from the alarm or the devices.
        maintenance = stack.enter_context(_pool(url, 2))
        stack.enter_context(scheduled(delete_expired, maintenance, every_s=RETENTION_EVERY_S))
        stack.enter_context(scheduled(erase_deleted, maintenance, every_s=RETENTION_EVERY_S))
        if not installation.database:
            reserve.allocate(installation.home)
        with borrowed(maintenance) as connection:
            update_summaries(connection)
        stack.enter_context(scheduled(update_summaries, maintenance, every_s=SUMMARIES_EVERY_S))
        if mail:
            stack.enter_context(_mail_job(url, mail))
        yield Services(pool, publisher.publish, replace(installation, database=url))


@contextmanager
def with_alarm_metrics(system: AbstractContextManager[Services]) -> Iterator[Services]:
    """Runs the system with one more job, which keeps the alarms' gauges up to date."""
    with system as services, scheduled(_update_alarm_metrics, services.pool, METRICS_EVERY_S):
        yield services


def _update_alarm_metrics(connection: Connection) -> None:
    counts = alarm_counts(connection, now_ms())
    ALARMS_ARMED.set(counts.armed)
    ALARMS_UNCONFIRMED.set(counts.unconfirmed)
    ALARMS_UNACKNOWLEDGED.set(counts.unacknowledged)


@contextmanager
def _automation_job(url: str, address: MqttAddress | None) -> Iterator[Mqtt | None]:
    """Has a pool of its own, so that a burst of events keeps no connection from the alarm or the devices."""
    with ExitStack() as stack:
        pool = stack.enter_context(_pool(url, AUTOMATION_POOL_SIZE))
        with borrowed(pool) as connection:
            home = home_id(connection)
        mqtt = stack.enter_context(closing(Mqtt(address, home))) if address else None
        watch = EventDispatcher(stack.enter_context(closing(Webhooks(pool))), mqtt)
        stack.enter_context(scheduled(watch.dispatch_events, pool, every_s=AUTOMATION_EVERY_S))
        yield mqtt


@contextmanager
def _notification_jobs(url: str, senders: Senders) -> Iterator[None]:
    """Have a pool of their own, so that a burst of messages keeps no connection from the raising of alerts."""
    with (
        _pool(url, NOTIFY_POOL_SIZE) as pool,
        closing(Notifier(pool, senders)) as notifier,
        closing(OutageWatch(senders)) as outages,
        scheduled(notifier.notify, pool, NOTIFY_EVERY_S, watched_as="the alert notifier"),
        scheduled(outages.remember_receivers, pool, REMEMBER_EVERY_S),
        scheduled(purge_deliveries, pool, PURGE_EVERY_S),
    ):
        yield


@contextmanager
def _mqtt_sensors_job(
    pool: ConnectionPool[Connection], address: MqttAddress, publish: Callable[[Iterable[Versioned]], None]
) -> Iterator[None]:
    with borrowed(pool) as connection:
        home = home_id(connection)
    with (
        closing(MqttListener(address, home, publish)) as listener,
        scheduled(listener.relay_mqtt_sensors, pool, every_s=MQTT_SENSORS_EVERY_S),
    ):
        yield


@contextmanager
def _mail_job(url: str, settings: MailSettings) -> Iterator[None]:
    """Has a connection of its own, because a mail server that hangs may hold it for long."""
    with _pool(url, 1) as pool:
        with borrowed(pool) as connection:
            begin_mailing(connection)
        with scheduled(Mailer(settings).send_reports, pool, every_s=MAIL_EVERY_S):
            yield


def _pool(url: str, size: int) -> ConnectionPool[database.Connection]:
    return ConnectionPool(
        url,
        kwargs=database.CONNECTION_OPTIONS,
        min_size=1,
        max_size=size,
        timeout=POOL_TIMEOUT_S,
        reconnect_timeout=POOL_TIMEOUT_S,
        configure=_disable_jit,
        check=ConnectionPool.check_connection,
        open=True,
    )


def _disable_jit(connection: Connection) -> None:
    """With many beds, the planner takes a job's small index scans for a query worth compiling, at every run."""
    connection.execute("SET jit = off")
