"""Both promises, against each recorded release: all that it offered is still there, and all that it stored opens."""

import json
import secrets
import shutil
from types import SimpleNamespace

import psycopg
import pytest

import somno
from tests.app.features.automation.receivers import free_port
from tests.conftest import ROOT
from tests.processes import eventually, settings
from tests.release import internals, kafka_copy, surface, upgrade
from tests.release.installation import RELEASES, SLEEPERS, Installation, read_json, server_that_is_down
from tests.release.upgrade import changes, less_scores

pytestmark = pytest.mark.server

# The figures of Ann's stored night that a release lacked, or that have been corrected since.
CORRECTED = {"47179bb": {"score": 1.5, "onset_latency_min": 20, "waso_min": 0, "spo2_mean": 97}}


@pytest.fixture(scope="session", params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture(scope="session")
def night(release):
    """The times and tokens of the night that was under way, and the samples that were still to come."""
    return read_json(release / "night.json.xz")


@pytest.fixture(scope="session")
def recorded(release):
    """What the release itself read from its files."""
    return read_json(release / "values.json.xz")


def carry_on(installation, night):
    return SimpleNamespace(
        stored=upgrade.read_stored(installation, night), **upgrade.finish_nights(installation, night)
    )


@pytest.fixture(scope="session")
def from_home(release, night, tmp_path_factory):
    metrics = f"127.0.0.1:{free_port()}"
    with (
        upgrade.from_home(release, tmp_path_factory.mktemp("home")) as installation,
        installation.up("--metrics", metrics),
    ):
        found = carry_on(installation, night)
        found.surface = surface.of_server(installation, night, f"http://{metrics}")
    return found


@pytest.fixture(scope="session")
def from_backup(release, night, postgres, tmp_path_factory):
    name = f"test_{secrets.token_hex(4)}"
    with psycopg.connect(postgres, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    database = psycopg.conninfo.make_conninfo(postgres, dbname=name)
    installation = upgrade.from_backup(release, tmp_path_factory.mktemp("backup"), database)
    with installation.up():
        return carry_on(installation, night)


@pytest.fixture(scope="session")
def from_kafka(release, night, kafka, timescale, tmp_path_factory):
    folder, database = tmp_path_factory.mktemp("kafka"), timescale.create_database(f"test_{secrets.token_hex(4)}")
    installation = upgrade.from_kafka(release, folder, kafka.address, database)
    with installation.up():
        found = carry_on(installation, night)
    found.topics = kafka_copy.read_topics(kafka.address, installation.env["SOMNO_TOPIC_PREFIX"])
    return found


@pytest.fixture(params=["from_home", "from_backup", pytest.param("from_kafka", marks=pytest.mark.stack)])
def upgraded(request, release):
    return request.getfixturevalue(request.param)


@pytest.fixture
def new_installation(tmp_path, postgres_url, night):
    return Installation(tmp_path, postgres_url, night["start_ms"], settings(database=postgres_url))


def assert_still_offered(release, part, today):
    then = read_json(release / "surface.json.xz")[part]
    gone = sorted(set(then["offers"]) - today.offers)
    assert not gone, "no longer offered:\n" + "\n".join(gone)
    needed = {name: set(today.needs.get(name, ())) - set(needs) for name, needs in then["needs"].items()}
    assert not any(needed.values()), f"now required: { {name: more for name, more in needed.items() if more} }"


def test_a_release_is_recorded():
    assert RELEASES


@pytest.mark.parametrize("part", ["commands", "variables", "python", "topics", "migrations"])
def test_the_code_still_offers(release, part):
    assert_still_offered(release, part, surface.of_checkout(ROOT)[part])


@pytest.mark.parametrize("part", ["api", "answers", "exports", "views", "metrics"])
def test_the_server_still_offers(release, from_home, part):
    assert_still_offered(release, part, from_home.surface[part])


def test_analyze_still_gives_every_key(release, new_installation):
    assert_still_offered(release, "analysis", surface.of_analysis(new_installation, release))


def test_mqtt_and_webhooks_still_get_every_topic_and_key(release, new_installation):
    assert_still_offered(release, "automation", surface.of_automation(new_installation))


def test_old_messages_decode_with_all_their_values(recorded, night):
    topics = {topic.name: topic for topic in internals.TOPICS}
    for name, text in recorded["messages"]:
        message = internals.decode(topics[name], text.encode(), night["end_ms"])
        # The schemas offer `features` only to the models of the same release.
        old = {key: value for key, value in json.loads(text).items() if key != "features"}
        assert changes(old, json.loads(internals.encode(message)), name) == []


def test_serial_frames_are_read_and_written_as_before(recorded):
    assert changes(recorded["frames"], [surface.read_frame(frame["wire"]) for frame in recorded["frames"]]) == []


def test_stored_nights_samples_diaries_alarms_and_accounts_keep_their_values(upgraded, recorded):
    assert changes(less_scores(recorded["stored"]), upgraded.stored) == []


def test_stored_nights_get_todays_score_and_figures(release, upgraded, recorded):
    [ann, bob] = upgraded.stored["dashboards.nights"]
    [exported] = somno.analyze(release / "export-json.zip").nights
    assert ann["score"] == exported.night.summary.score
    expected = recorded["stored"]["dashboards.nights"][0] | CORRECTED.get(release.name, {})
    for key in ("score", "onset_latency_min", "waso_min", "spo2_mean"):
        assert ann[key] == expected[key], key
    assert [night["notices"][0]["kind"] for night in (ann, bob)] == ["short_recording"] * 2


@pytest.mark.parametrize("bed", SLEEPERS)
def test_a_night_that_was_under_way_finishes_whole(upgraded, recorded, bed):
    finished, expected = upgraded.nights[bed], recorded["morning"]["nights"][bed]
    found = upgrade.outline(finished)
    assert found["span"] == expected["span"]
    missing = {name: sorted({*epochs} - {*found["measured"][name]}) for name, epochs in expected["measured"].items()}
    assert {name: epochs for name, epochs in missing.items() if epochs} == {}
    for epoch, (stage, confidence_pct) in zip(finished["epochs"], recorded["live_stages"][bed], strict=False):
        assert (epoch["stage_live"], epoch["confidence_live"]) == (stage, pytest.approx(confidence_pct / 100))


def test_the_alarm_that_was_set_is_proposed_and_rings_once(upgraded, recorded):
    assert upgraded.proposals == recorded["morning"]["proposals"]
    assert upgraded.rings == recorded["morning"]["rings"]


def test_the_workers_write_to_the_same_topics_with_the_track_as_key(release, from_kafka):
    before = upgrade.read_kafka(release)["topics"]
    unused = {"late", "dead-letters", "nudges"}
    for name in {name for name in before if not name.startswith(("state.", "partitions."))} - unused:
        assert len(from_kafka.topics[name]) > len(before[name]), name
        assert all(json.loads(value)["track"].encode() == key for *_, key, value in from_kafka.topics[name]), name


def test_a_bedside_unit_rings_from_its_saved_plan_while_the_server_is_down(release, night, recorded, tmp_path):
    shutil.copytree(release / "devices", tmp_path / "home" / "devices")
    installation = Installation(tmp_path, None, night["deadline_ms"])
    with server_that_is_down() as server, installation.bedside(night["tokens"]["bedside"], server):
        assert eventually(installation.rings, 30) == recorded["morning"]["rings"]


@pytest.mark.parametrize("kind", ["csv", "json"])
def test_an_export_is_read_with_its_values(release, recorded, kind):
    nights = somno.analyze(release / f"export-{kind}.zip").to_dict()["nights"]
    assert changes(less_scores(recorded["export"]), nights) == []


def test_an_export_is_stored_again_as_the_same_night(release, recorded, new_installation):
    new_installation.run("replay", release / "export-csv.zip", "--bed", "ann")
    nights = [night for night in recorded["stored"]["dashboards.nights"] if night["sleeper"] == "ann"]
    epochs = [epoch for epoch in recorded["stored"]["dashboards.epochs"] if epoch["night"] == nights[0]["night"]]
    assert changes(less_scores(nights), new_installation.view("nights")) == []
    assert changes(epochs, new_installation.view("epochs")) == []
