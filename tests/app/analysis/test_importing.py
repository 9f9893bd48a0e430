"""Nights that come already scored: analysed, stored and listed."""

import json
import re
from contextlib import closing
from dataclasses import replace

import pytest

import somno
from somno.analysis.importing import to_night, to_nights
from somno.core.queries.nights import latest_nights, load_night
from somno.features.imports.service import store_imported
from somno_agents.runtime.embedded import EmbeddedRunner
from somno_gateway.imported import ImportedNight
from somno_schemas import database
from somno_schemas.channels import Channel
from somno_schemas.errors import SomnoError
from somno_schemas.night import NightEpoch, Summary
from tests.app.features.exports.exports import START_MS, pulse_file, run, zeo_file
from tests.processes import eventually, settings, started
from tests.processes import somno as command

NIGHT = ImportedNight("zeo", START_MS, START_MS + 60_000, [NightEpoch("present", "light")] * 2)


@pytest.fixture
def cli(postgres_url):
    return lambda *arguments: run(*arguments, "--database", postgres_url)


@pytest.fixture
def connection(postgres_url):
    with closing(database.connect(postgres_url)) as connection:
        yield connection


def test_analyze_gives_the_source_what_was_reported_and_a_summary_of_the_stages(tmp_path):
    [night] = somno.analyze(zeo_file(tmp_path), tz="UTC").to_dict()["nights"]
    assert (night["source"], night["start"]) == ("zeo", "2025-03-13T23:50:00+00:00")
    assert (night["reported"]["rating"], night["reported"]["factors"]) == (4, {"alcohol": 2})
    assert (night["summary"]["total_sleep_min"], night["summary"]["onset_latency_min"]) == (15, 5)


def test_each_night_is_shown_in_the_zone_that_its_export_names_unless_one_is_given(tmp_path):
    path = tmp_path / "sleep-export.csv"
    path.write_text(
        "Id,Tz,From,To,Hours\n1,Asia/Tokyo,14. 03. 2025 23:00,15. 03. 2025 7:00,8\n"
        "Id,Tz,From,To,Hours\n2,America/Lima,16. 03. 2025 23:00,17. 03. 2025 7:00,8\n"
    )

    def starts(**options):
        return [night["start"][11:] for night in somno.analyze(path, **options).to_dict()["nights"]]

    assert starts() == ["23:00:00+09:00", "23:00:00-05:00"]
    assert starts(tz="UTC") == ["14:00:00+00:00", "04:00:00+00:00"]


def test_a_record_with_only_its_times_has_nothing_guessed():
    summary = to_night(replace(NIGHT, epochs=[]), "bed", "me", "UTC", 1).summary
    assert (summary.recorded_min, summary.total_sleep_min, summary.score, summary.stage_min) == (1, None, None, {})


def test_a_night_that_comes_whole_and_in_part_is_the_whole_one():
    [night] = to_nights([NIGHT, replace(NIGHT, epochs=NIGHT.epochs[:1])], "bed", "me", "UTC", 1)
    assert night.epochs == NIGHT.epochs


@pytest.mark.parametrize("fault", [{"end_ms": START_MS + 10**9}, {"zone": "Mars/Olympus"}, {"source": "a b"}])
def test_a_night_that_no_message_could_carry_is_refused_before_anything_is_sent(fault):
    with pytest.raises(SomnoError):
        to_nights([replace(NIGHT, **fault)], "bed", "me", "UTC", 1)


@pytest.mark.server
@pytest.mark.parametrize("verb", ["analyze", "demo"])
def test_many_nights_print_a_line_each_and_only_the_last_in_full(verb, tmp_path, request):
    runner = request.getfixturevalue("cli") if verb == "demo" else run
    report = ["--report", tmp_path / "report.html"] if verb == "demo" else []
    shown = runner(verb, zeo_file(tmp_path, days=5), "--tz", "UTC", *report).stdout
    assert (shown.count("23:50  0:15"), shown.count("(from Zeo)"), shown.count("alcohol 2")) == (5, 1, 1)


def test_importing_twice_stores_once_and_takes_the_newer_rating_but_never_loses_stages(cli, connection, tmp_path):
    for options in ({"feel": 2}, {"feel": 5}, {"graph": ""}):
        said = cli("replay", zeo_file(tmp_path, days=25, **options), "--bed", "left", "--tz", "UTC").stdout
        assert said.endswith("Stored 25 nights from Zeo, 2025-03-13 to 2025-04-06. `somno night list` shows them.\n")
    rows = latest_nights(connection, "left", 100)
    assert [(row.source, row.reported.rating) for row in rows] == [("zeo", 5)] * 25
    assert connection.execute("SELECT count(*) FROM night_epochs").fetchone() == (25 * 40,)
    assert cli("night", "list").stdout.count(" Zeo") == 25
    assert "(from Zeo)" in cli("night", "show", rows[0].night).stdout
    assert "imported from Zeo without samples" in cli("replay", "--night", rows[0].night).stderr


def test_an_import_sets_off_no_agent_and_no_alarm_and_teaches_no_profile(cli, connection, tmp_path):
    cli("replay", zeo_file(tmp_path), "--bed", "left", "--tz", "UTC", "--alarm", "00:05")
    for table in ("scorings", "stages", "alarm_commands", "track_events", "dead_letters"):
        assert connection.execute(f"SELECT count(*) FROM {table}").fetchone() == (0,)
    assert connection.execute("SELECT profile FROM nights").fetchall() == [({},)]


def test_somnos_own_night_stands_beside_zeos_and_an_import_never_replaces_it(cli, connection, postgres_url, tmp_path):
    files = pulse_file(tmp_path), zeo_file(tmp_path), "--tz", "UTC"
    ids = re.findall(r"Stored as night (\w+)", cli("replay", *files, "--bed", "left").stdout)
    from_files = json.loads(run("compare", *files, "--json").stdout)["comparisons"]
    for given in (ids[:1], ids[1:], ids):
        assert json.loads(cli("compare", *given, "--json").stdout)["comparisons"] == from_files

    def stored():
        return {row.night: load_night(connection, row) for row in latest_nights(connection, None, 9)}

    before = stored()
    with closing(EmbeddedRunner(postgres_url)) as publisher:
        store_imported(to_nights([replace(NIGHT, source="somno")], "left", "left", "UTC", 10**14), publisher)
    assert (stored(), set(before)) == (before, set(ids))


def test_a_server_is_not_sent_nights_that_it_cannot_take(tmp_path):
    refusal = run("replay", zeo_file(tmp_path), "--server", "http://127.0.0.1:1")
    assert refusal.exit_code == 1
    assert "without --server" in refusal.stderr


def test_nights_sent_through_kafka_are_stored_by_the_workers(broker, postgres_url, connection, tmp_path):
    env = settings(broker, postgres_url)
    sent = command("replay", zeo_file(tmp_path, days=3), "--bed", "left", "--tz", "UTC", env=env)
    assert "Sent 3 nights from Zeo" in sent.stdout
    with started("worker", "sink", env=env):
        eventually(lambda: len(latest_nights(connection, "left", 9)) == 3)


def test_a_first_release_night_without_a_pulse_loses_its_deep_sleep_and_keeps_its_sleep_time():
    stages = ["wake"] * 20 + ["light"] * 700 + ["deep"] * 120
    epochs = [NightEpoch("present", stage, sensors=[Channel.COUNTS], movement=0) for stage in stages]
    old = ImportedNight("somno", START_MS, START_MS + 840 * 30_000, epochs, summary=Summary(420, 0, 0, score=100))
    summary = to_night(old, "bed", "me", "UTC", 1).summary
    assert (summary.stage_min, summary.notices[0].kind) == ({"wake": 10, "light": 410}, "no_pulse")
    assert summary.score < 90
