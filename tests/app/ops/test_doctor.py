"""`somno doctor`, with each fault brought about."""

import json
import shutil
import socket
from contextlib import closing
from datetime import time

import psycopg
import pytest
from click.testing import CliRunner
from kafka import KafkaAdminClient, TopicPartition
from kafka.admin import ConfigResource, ConfigResourceType
from kafka.structs import OffsetAndMetadata

from somno.cli import main
from somno.core.queries.accounts import Account, add_account
from somno.core.queries.beds import Bed, press_button, save_alert_rules, save_bed
from somno.core.queries.devices import add_device
from somno.features.alarm.queries.occurrences import planned_occurrences
from somno.features.alarm.request import AlarmRequest
from somno.features.alarm.scheduler import AlarmScheduler
from somno.features.alarm.service import set_alarm
from somno.features.notifications.queries import record_try, save_receiver
from somno.features.notifications.receivers import Receiver
from somno.ops.doctor import database, kafka, service
from somno_gateway.client.kafka import KafkaPublisher
from somno_schemas import clock
from somno_schemas.alarm import AlarmAck
from somno_schemas.alerts import AlertRules
from somno_schemas.broker import partition_of
from somno_schemas.channels import Channel
from somno_schemas.clock import HOUR_MS, now_ms
from somno_schemas.samples import Samples, Series, Tick
from somno_schemas.topics import EPOCHS, SAMPLES
from somno_schemas.wire import encode
from tests.app.ops.test_dead_letters import refused
from tests.processes import eventually, settings, somno, up
from tests.topics import PSD

pytestmark = pytest.mark.server


def run(*words, broker=None, url=None):
    return CliRunner().invoke(main, ["doctor", *words], env=settings(broker, url), catch_exceptions=False)


def examined(url=None, broker=None):
    """Each check's findings as one text."""
    result = run("--json", broker=broker, url=url)
    report, texts = json.loads(result.stdout), {}
    assert result.exit_code == (not report["healthy"])
    for it in report["findings"]:
        assert bool(it["remedy"]) == (it["level"] in ("fault", "warning"))
        texts[it["check"]] = texts.get(it["check"], "") + f"{it['level']}: {it['summary']} {'; '.join(it['details'])}\n"
    return texts


@pytest.fixture
def admin(broker):
    with closing(KafkaAdminClient(**broker.client_options)) as admin:
        yield admin


def bed(connection, name):
    save_bed(connection, added := Bed(name, name, "UTC"))
    return added


def block(name, ahead_s):
    t_ms, series = now_ms() + ahead_s * 1000, [Series(Channel.HEART_RATE, [0], [60.0])]
    return Samples(track=f"bed/{name}", source="strap", from_ms=t_ms, to_ms=t_ms + 1000, series=series)


def test_the_embedded_default_is_well_while_it_runs_and_at_fault_once_it_has_stopped(tmp_path):
    assert "no database in" in examined()["database"]
    assert not (tmp_path / "home").exists()
    with up():
        assert "0 faults" in somno("doctor").stdout
    assert eventually(lambda: "fault: does not run" in examined()["somno up"])
    assert not (tmp_path / "home" / "postgres" / "postmaster.pid").exists()


def test_a_disk_with_too_little_room_is_a_fault(tmp_path, monkeypatch):
    for limit in ("WARNING_BYTES", "FAULT_BYTES"):
        monkeypatch.setattr(database, limit, 2 * shutil.disk_usage(tmp_path).total)
    assert examined()["disk"].startswith("fault")


def test_an_empty_database_is_reported_and_left_empty(postgres_url):
    found = examined(postgres_url)
    assert "none of Somno's tables" in found["schema"]
    assert found["alarms"].startswith("skipped")
    with psycopg.connect(postgres_url) as connection:
        assert not connection.execute("SELECT FROM pg_tables WHERE schemaname = 'public'").rowcount


def test_an_older_schema_is_not_migrated_and_a_newer_one_is_named(postgres_url, connection):
    connection.execute("DELETE FROM migrations WHERE number = 12; ALTER TABLE devices DROP heard_at")
    for _ in range(2):
        found = examined(postgres_url)
        assert "lacks migration 12" in found["schema"]
    assert (found["devices"][:7], found["alarms"][:2]) == ("skipped", "ok")
    connection.execute("INSERT INTO migrations VALUES (9999)")
    assert "fault: version 9999" in examined(postgres_url)["schema"]


def test_a_check_that_fails_hides_no_other(postgres_url, connection):
    with connection.transaction():
        connection.execute("LOCK devices")
        found = examined(postgres_url)
    assert "fault: could not be checked" in found["devices"]
    assert found["dead letters"].startswith("ok")


def test_alerts_that_reach_nobody_are_a_warning(postgres_url, connection):
    add_account(connection, Account("ann"))
    save_alert_rules(connection, bed(connection, "ann").name, AlertRules(spo2_below=88))
    assert "sent to nobody bed ann" in examined(postgres_url)["alerts"]
    save_receiver(connection, receiver := Receiver("ann", "email", "ann@example.org"))
    assert examined(postgres_url)["alerts"].startswith("ok")
    record_try(connection, receiver, "no mail server is set")
    assert "ann's email receiver: no mail server is set" in examined(postgres_url)["alerts"]


def test_servers_that_never_answer_are_given_up_on(monkeypatch):
    monkeypatch.setattr(service, "PATIENCE_S", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        address = f"127.0.0.1:{mute.getsockname()[1]}"
        output = run("--kafka", address, url=f"postgresql://somno@{address}/somno").output
    assert output.count("no answer in 0.5 s") == 2


@pytest.mark.parametrize(
    "url", ["postgresql://u:hunter2@{}/x", "postgresql://u:hunter2%zz@{}/x", "postgresql://u:a@127.0.0.1:hunter2/@{}/x"]
)
def test_a_database_that_is_down_is_a_fault_that_shows_no_password(url):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        found = examined(url.format(f"127.0.0.1:{closed.getsockname()[1]}"))
    assert found["database"].startswith("fault")
    assert "hunter2" not in str(found)


def test_wrong_clocks_are_named_with_their_direction(postgres_url, runner, monkeypatch):
    runner.publish([block("fast", 100), block("slow", -600), block("right", -1), refused(encode(block("wild", 9000)))])
    monkeypatch.setattr(clock, "now_ms", lambda: now_ms() + 3 * HOUR_MS)
    found = examined(postgres_url)
    assert "fault: the database is 3 h behind" in found["database clock"]
    wild, fast, slow = found["device clocks"].splitlines()
    assert (wild[-8:], fast[-7:], slow[-30:]) == ("bed wild", "s ahead", "bed slow, strap: 10 min behind")
    assert "warning: 1 message" in found["dead letters"]


def test_silent_devices_are_named_but_not_one_that_rests_by_day(postgres_url, connection, runner):
    for name in ("asleep", "resting", "gone"):
        bed(connection, name)
        runner.publish([block(name, -1)])
    add_device(connection, "gone", "phone")
    press_button(connection, "asleep", "start")
    connection.execute("UPDATE night_buttons SET pressed_at = now() - interval '1 hour'")
    connection.execute("UPDATE sensors SET heard_at = now() - interval '10 minutes'")
    connection.execute("UPDATE sensors SET heard_at = now() - interval '3 days' WHERE track = 'bed/gone'")
    stopped, token, sensor = examined(postgres_url)["devices"].splitlines()
    assert stopped.endswith("not ended bed asleep, strap: silent for 10 min")
    assert token.endswith("a day bed gone, phone: never heard")
    assert sensor.endswith("a day bed gone, strap: silent for 3 days")


def test_an_alarm_is_a_fault_until_a_unit_confirms_it(postgres_url, connection, runner):
    set_alarm(connection, bed(connection, "ann"), AlarmRequest(time(7)), now_ms())
    assert "fault: no bedside unit has confirmed 1 alarm" in examined(postgres_url)["alarms"]
    (it,) = planned_occurrences(connection, ["ann"], now_ms())
    said = {"occurrence": it.id, "unit": "clock", "event": "armed", "deadline_ms": it.deadline_ms}
    runner.publish([AlarmAck(track="bed/ann", t_ms=now_ms(), **said)])
    assert examined(postgres_url)["alarms"].startswith("ok: 1 alarm armed")


def test_an_alarm_that_nothing_rang_is_reported_as_missed(postgres_url, connection, runner):
    set_alarm(connection, bed(connection, "ann"), AlarmRequest(None, nap_min=20), now_ms() - 5 * HOUR_MS)
    AlarmScheduler(runner).schedule_alarms(connection)
    assert "fault: 1 alarm missed in the last day bed ann" in examined(postgres_url)["alarms"]


def test_three_hundred_beds_at_fault_fit_on_a_screen(postgres_url, connection):
    with connection.transaction():
        for number in range(300):
            set_alarm(connection, bed(connection, f"b{number}"), AlarmRequest(time(7)), now_ms())
    output = run(url=postgres_url).output
    assert "and 295 more" in output
    assert len(output.splitlines()) < 24


def test_missing_topics_and_workers_are_named_and_nothing_is_created(broker, admin):
    found = examined(broker=broker)
    assert "fault: 29 topics missing" in found["topics"]
    assert "fault: no worker in 12 consumer groups" in found["workers"]
    assert not [name for name in admin.list_topics() if name.startswith(broker.prefix)]


def test_topics_that_were_changed_are_named(broker, admin):
    broker.ensure_topics()
    admin.create_partitions({broker.name(PSD): 3})
    changes = {"cleanup.policy": "compact", "retention.ms": "1000"}
    admin.alter_configs([ConfigResource(ConfigResourceType.TOPIC, broker.name(EPOCHS), changes)])
    wanted = ("epochs has 2", "epochs has compact, and needs cleanup.policy=delete", "epochs has 1000")
    assert eventually(lambda: all(map(examined(broker=broker)["topics"].count, wanted)), 20)


def test_only_messages_that_have_waited_long_are_lag_and_a_tick_shows_the_brokers_clock(broker, admin, monkeypatch):
    with closing(KafkaPublisher(broker)) as publisher:
        publisher.publish([Tick(track="bed/ann", t_ms=now_ms())])
        found = examined(broker=broker)
        assert (found["lag"][:14], found["broker clock"][:2]) == ("ok: 3 messages", "ok")
        publisher.publish([Tick(track="bed/ann", t_ms=now_ms() + 3 * HOUR_MS)])
    place = TopicPartition(broker.name(SAMPLES), partition_of("bed/ann", broker.partitions))
    for job in ("sink", "alerts"):
        admin.alter_group_offsets(f"{broker.prefix}.{job}", {place: OffsetAndMetadata(2, "", -1)})
    monkeypatch.setattr(kafka, "OVERDUE_MS", 0)
    found = examined(broker=broker)
    assert found["lag"].endswith("1 consumer group epoching: 2 messages waiting\n")
    assert "fault: the broker is 3 h behind" in found["broker clock"]
    monkeypatch.setattr(kafka, "now_ms", lambda: now_ms() - 3 * HOUR_MS)
    assert "3 h ahead of this machine" in examined(broker=broker)["broker clock"]
