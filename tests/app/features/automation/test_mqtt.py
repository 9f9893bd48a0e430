"""What Home Assistant sees, through a real Mosquitto."""

import itertools
import json
import logging
import re
from contextlib import closing

import pytest

from somno.core.queries.beds import Bed, save_bed
from somno.features.alarm import service
from somno.features.automation import mqtt
from somno.features.automation.discovery import Topics
from somno.features.corrections.service import Change, correct, undo
from somno_schemas.alerts import BedStatus
from somno_schemas.channels import Channel
from somno_schemas.night import Notice
from tests.app.features.automation.house import pulse
from tests.app.features.automation.receivers import Assistant
from tests.processes import eventually

GONE = dict.fromkeys(["In bed", "Stage", "Snoring"], "unavailable")


@pytest.fixture
def home(house, mosquitto, assistant):
    house.start(mosquitto.url)
    house.dispatch()
    assert assistant.shows({"Next alarm": "None"})
    return house


def test_configs_and_states_are_retained_and_events_are_not(home, mosquitto, assistant):
    home.open_night()
    home.sleep("deep", snore_s=6.0)
    eventually(lambda: len(assistant.events()) == 4, 30)
    assert assistant.events()[0] == {"event_type": "sleep_tracking_started"}
    assert {each["event_type"] for each in assistant.events()} < set(assistant.entities()["Event"]["event_types"])
    with closing(Assistant(mosquitto)) as later:
        assert later.shows({"In bed": "ON", "Stage": "deep", "Snoring": "ON", "Last score": "None", "Event": None})
        assert len({config["unique_id"] for config in later.configs.values()}) == 8
        assert len({tuple(config["device"]["identifiers"]) for config in later.configs.values()}) == 1


def test_ids_are_safe_and_no_two_bed_names_share_one():
    parts = ["", ".", "_", "-", "2e", "_2e", "A", "a", "_in", "_stage"]
    names = {"a" + "".join(each) for each in itertools.product(parts, repeat=3)}
    topics = [topic for name in names for topic in Topics("home").configs(name)]
    assert len({topic.split("/")[2] for topic in topics}) == 8 * len(names)
    assert all(re.fullmatch(r"homeassistant/\w+/[A-Za-z0-9_-]+/config", topic) for topic in topics)


def test_when_the_gateway_dies_entities_go_unavailable_not_stale(home, assistant):
    home.open_night()
    home.sleep("deep")
    assert assistant.shows({"In bed": "ON", "Stage": "deep", "Snoring": "OFF"})
    home.wait("00:04")
    home.store(pulse(home.now - 5000, home.now, channel=Channel.TEMPERATURE, value=19.0))
    home.dispatch()
    assert assistant.shows(GONE | {"Next alarm": "None"})
    home.sleep(*["light"] * 8)
    assert assistant.shows({"Stage": "light"})


def test_no_signal_is_unknown_and_an_empty_mat_is_an_empty_bed(home, assistant):
    home.store(pulse(home.now - 5000, home.now, channel=Channel.MAT, value=0.0))
    home.dispatch()
    assert assistant.shows({"In bed": "OFF", "Stage": "None"})
    home.open_night()
    home.sleep(None, presence="no_signal", snore_s=None)
    assert assistant.shows({"In bed": "None", "Stage": "None", "Snoring": "None"})


def test_somebody_on_the_mat_is_in_bed_before_the_nights_first_epoch(home, assistant):
    block = pulse(home.now - 5000, home.now, channel=Channel.MAT, value=1.0)
    home.store(block, BedStatus(track=block.track, t_ms=home.now, in_bed=True))
    home.dispatch()
    assert assistant.shows({"In bed": "ON", "Stage": "None"})


def test_when_an_alarm_is_set_or_changed_the_next_alarm_sensor_follows(home, assistant):
    home.set("06:30", "daily")
    assert assistant.shows({"Next alarm": "2027-01-04T05:30:00+00:00"})
    service.skip_next(home.connection, home.bed, None, home.now)
    home.dispatch()
    assert assistant.shows({"Next alarm": "2027-01-05T05:30:00+00:00"})
    service.switch_off(home.connection, home.bed, None, home.now)
    home.dispatch()
    assert assistant.shows({"Next alarm": "None"})


def test_the_last_score_outlasts_a_nap_a_rescoring_an_import_and_a_backlog(home, assistant):
    home.open_night()
    home.sleep(*["light"] * 40)
    home.close_night(81, [Notice("low_oxygen", "Show this to a doctor.")])
    assert assistant.shows({"Last score": "81"})
    attributes = assistant.latest[assistant.entities()["Last score"]["json_attributes_topic"]]
    assert json.loads(attributes) == {"notices": [{"kind": "low_oxygen", "words": "Show this to a doctor."}]}
    home.go("14:00")
    for when, kind, epochs in [(None, None, 24), ("00:00", "again", 40), ("03:00", "file", 30), ("08:30", None, 30)]:
        home.open_night(when, kind)
        home.sleep(*["light"] * epochs)
        home.close_night(20)
    home.set("18:00")
    assert assistant.shows({"Next alarm": "2027-01-04T17:00:00+00:00", "Last score": "81"})


def test_the_last_score_follows_corrections_and_no_event_is_sent(home, assistant):
    home.open_night()
    home.sleep(*["light"] * 40)
    home.close_night(81)
    assert assistant.shows({"Last score": "81"})
    night = home.night.night
    for kind in ("delete", "nap"):
        correct(home.connection, night, Change(kind), "ann")
        home.dispatch()
        assert assistant.shows({"Last score": "None"})
        undo(home.connection, night)
        home.dispatch()
        assert assistant.shows({"Last score": "81"})
    home.set("18:00")
    eventually(lambda: "alarm_rescheduled" in str(assistant.events()[-1]))
    assert [each["event_type"] for each in assistant.events()[-2:]] == ["sleep_tracking_stopped", "alarm_rescheduled"]
    assert str(assistant.events()).count("sleep_tracking") == 2


def test_a_lone_nap_gives_no_last_score(home, assistant):
    home.go("14:00")
    home.open_night()
    home.sleep(*["light"] * 60)
    home.close_night(20)
    home.set("18:00")
    assert assistant.shows({"Next alarm": "2027-01-04T17:00:00+00:00", "Last score": "None"})


def test_when_home_assistant_says_online_everything_is_published_again(home, assistant):
    before = assistant.latest
    assistant.messages.clear()
    assistant.client.publish("homeassistant/status", "online")
    assert eventually(lambda: assistant.latest == before | {"homeassistant/status": "online"}, 30)


@pytest.mark.parametrize("running", [True, False])
def test_a_removed_bed_leaves_nothing_on_the_broker(home, mosquitto, assistant, running):
    before = assistant.latest
    save_bed(home.connection, Bed("guest.1", "guest", "UTC"))
    home.dispatch()
    eventually(lambda: len(assistant.entities("guest.1")) == 8, 30)
    home.connection.execute("DELETE FROM beds WHERE bed = 'guest.1'")
    if not running:
        home.start(mosquitto.url)
    home.dispatch()
    assert eventually(lambda: assistant.latest == before, 30)


def test_a_stop_or_a_silent_database_makes_all_but_the_event_unavailable(home, assistant, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(mqtt, "UNAVAILABLE_AFTER_S", 0)
        assert assistant.shows({"Next alarm": "unavailable"})
    assert assistant.shows({"Next alarm": "None"})
    home.close()
    assert assistant.shows({"Next alarm": "unavailable", "Event": None})


def rescheduled_while_held(home, assistant):
    """An event follows its state at once, so one that is missing when the next state has come is being held."""
    home.set("07:00")
    assert assistant.shows({"Next alarm": "2027-01-04T06:00:00+00:00"})
    home.set("06:30")
    assert assistant.shows({"Next alarm": "2027-01-04T05:30:00+00:00"})
    assert assistant.events() == []


def test_events_wait_from_home_assistants_will_until_its_birth(home, assistant):
    assistant.client.publish("homeassistant/status", "offline")
    eventually(lambda: home.mqtt._hold_until_s)
    rescheduled_while_held(home, assistant)
    assistant.client.publish("homeassistant/status", "online")
    eventually(lambda: len(assistant.events()) == 2, 30)


def test_events_wait_a_while_after_the_broker_is_back_and_then_go_without_a_birth(home, mosquitto, monkeypatch):
    monkeypatch.setattr(mqtt, "HOLD_AFTER_OUTAGE_S", 4)
    mosquitto.close()
    mosquitto.start()
    with closing(Assistant(mosquitto)) as later:
        rescheduled_while_held(home, later)
        eventually(lambda: len(later.events()) == 2, 30)


def test_a_broker_that_restarts_empty_costs_one_log_line_and_is_filled_again(home, mosquitto, caplog):
    mosquitto.close()
    eventually(lambda: caplog.records)
    home.set("06:30")
    mosquitto.start()
    with closing(Assistant(mosquitto)) as later:
        assert later.shows({"Next alarm": "2027-01-04T05:30:00+00:00"})
    assert len(caplog.records) == 1


def test_tls_needs_a_trusted_certificate_and_a_refusal_never_shows_the_password(house, mosquitto, assistant, caplog):
    caplog.set_level(logging.DEBUG)
    house.start(mosquitto.tls_url)
    eventually(lambda: "certificate verify failed" in caplog.text, 30)
    house.start(mosquitto.url.replace("word", "wrong"))
    eventually(lambda: "check the user and password" in caplog.text, 30)
    house.start(mosquitto.tls_url, mosquitto.ca_file)
    house.dispatch()
    assert assistant.shows({"Next alarm": "None"})
    assert "s3cret" not in caplog.text
