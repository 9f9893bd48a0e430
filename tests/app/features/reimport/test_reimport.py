"""An account's download, given to another installation."""

import json
import os
import zipfile
from contextlib import closing
from datetime import UTC, date, datetime, time, timedelta

import psycopg
import pytest
from msgspec.structs import replace

from somno.core.queries.accounts import Account, add_account, find_account, link, linked_to, supervisors_of
from somno.core.queries.beds import Bed, save_bed
from somno.core.queries.nights import find_night, latest_nights, load_night
from somno.features.accounts.login import set_password
from somno.features.accounts.service import Profile, change_profile
from somno.features.alarm.queries.alarms import lock_alarms
from somno.features.alarm.queries.occurrences import add_occurrences, planned_occurrences, save_occurrence
from somno.features.alarm.queries.ratings import morning_waking
from somno.features.alarm.queries.rings import night_rings
from somno.features.alarm.request import AlarmRequest
from somno.features.alarm.ringing import rate_occurrence
from somno.features.alarm.service import set_alarm
from somno.features.alarm.states import Occurrence
from somno.features.alerts.queries import add_alerts
from somno.features.alerts.rules import set_rules
from somno.features.alerts.states import Alert
from somno.features.corrections.service import Change, NewNight, add_night, correct, undo
from somno.features.diary import queries as diary
from somno.features.diary.berlin import BerlinAnswers, score_berlin
from somno.features.diary.dsqi import Answers
from somno.features.diary.life_log import Activity, Entry, Lists
from somno.features.diary.readers import Journey
from somno.features.imports import upload_queue
from somno.features.imports.queries import latest_uploads
from somno_agents.sink.corrected_nights import corrections_of
from somno_schemas.alerts import AlertRules
from somno_schemas.clock import DAY_MS, MINUTE_MS, now_ms
from somno_schemas.database import connect
from somno_schemas.methods import Methods
from tests.app.features.exports.exports import START, START_MS, run, zeo_file
from tests.app.site import serving
from tests.conftest import ROOT
from tests.processes import settings, started
from tests.processes import somno as command

RELEASE = ROOT / "tests/release/47179bb"
ANN = Account("ann", "administrator", "Ann Ünal", "Europe/Berlin", "ann@example.org", 450, 52.5, 13.4, False)
DAY = date(2025, 3, 14)
NOTE = "=1+1, \"late\"\n[and] \x01 'cold'"
NOON = datetime(2025, 3, 14, 12, 0, 0, 250_000, tzinfo=UTC)
HOUR = timedelta(hours=1)


def somno(url, *arguments, code=0):
    result = run(*arguments, "--database", url)
    assert result.exit_code == code, result.output
    return result.output


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def download(url, path, format_, *flags):
    somno(url, "export", "--sleeper", "ann", "--format", format_, "-o", path, *flags)
    return path


def all_rows(connection):
    tables = connection.execute("SELECT tablename FROM pg_tables WHERE schemaname = current_schema()").fetchall()
    query = "SELECT to_jsonb(it)::text FROM {} AS it"
    return {table: sorted(row for (row,) in connection.execute(query.format(table))) for (table,) in tables}


def ring(connection, name, t_ms, rating, snoozes=0):
    """An alarm that rang 20 minutes early, and was dismissed after its snoozes."""
    window = {"opens_ms": t_ms - 10 * MINUTE_MS, "deadline_ms": t_ms + 20 * MINUTE_MS, "until_ms": t_ms}
    occurrence = Occurrence(id=name, bed="ann", alarm=1, zone=ANN.zone, set_ms=0, label="Work", **window)
    add_occurrences(connection, [occurrence])
    for number in range(snoozes + 1):
        rung = {"round": number, "ring_ms": t_ms + number * 9 * MINUTE_MS, "reason": "Light sleep."}
        save_occurrence(connection, replace(occurrence, state="dismissed", **rung))
        query = "INSERT INTO alarm_acks VALUES ('bed/ann', %s, %s, 'unit', 'rang', now(), NULL, '', true)"
        connection.execute(query, [name, number])
    rate_occurrence(connection, "ann", name, rating)


def make_corrections(connection, folder, url):
    """One of every kind, to three more recordings and to Zeo's second night."""
    for number, minutes in enumerate((0, 30, 2880)):
        rows = (f"{START_MS // 1000 + 20 * 86_400 + minutes * 60 + s},{55 + s % 7}\n" for s in range(0, 600, 5))
        (path := folder / f"more{number}.csv").write_text("time,heart_rate\n" + "".join(rows))
        somno(url, "replay", path, "--bed", "ann", "--tz", "UTC")
    deleted, second, first, split, _, zeo, *_ = (row.night for row in latest_nights(connection, "ann", 20))
    correct(connection, deleted, Change("delete"), "ann")
    correct(connection, first, Change("join", other=second), "ann")
    correct(connection, first, Change("move", "2025-04-01T22:00", zone="Asia/Tokyo"), "")
    later = correct(connection, split, Change("split", "01:00"), "ann").other
    correct(connection, later, Change("trim", end="01:12"), "ann")
    correct(connection, zeo, Change("awake", "23:58", "00:02"), "eve")
    correct(connection, zeo, Change("nap" if not find_night(connection, zeo).nap else "not_nap"), "ann")
    add_night(connection, "ann", NewNight("2025-02-01T23:00", "07:00"), ANN.zone, "ann")


@pytest.fixture(scope="module")
def old(postgres, tmp_path_factory):
    """The address of an installation in which Ann has something of every kind."""
    with psycopg.connect(postgres, autocommit=True) as connection:
        connection.execute("CREATE DATABASE moved_from")
    url, folder = psycopg.conninfo.make_conninfo(postgres, dbname="moved_from"), tmp_path_factory.mktemp("old")
    with closing(connect(url)) as connection:
        add_account(connection, ANN)
        add_account(connection, Account("eve", "supervisor"))
        link(connection, "eve", "ann")
        save_bed(connection, bed := Bed("ann", "ann", ANN.zone, Methods(apnea="svm")))
        for days, flags in ((0, []), (5, ["--alarm", "01:10"])):
            rows = (f"{START_MS // 1000 + days * 86_400 + s},{60 + s % 7},19.5\n" for s in range(0, 1500, 5))
            (folder / "pulse.csv").write_text("time,heart_rate,temperature\n" + "".join(rows))
            somno(url, "replay", folder / "pulse.csv", "--bed", "ann", "--tz", ANN.zone, *flags)
        somno(url, "replay", zeo_file(folder, days=3), "--bed", "ann", "--tz", "UTC")
        make_corrections(connection, folder, url)
        diary.save_answers(connection, "ann", DAY, Answers(time(23), time(7), 400, 15, 1, None, ("cold", "pain")), 3)
        diary.save_feel(connection, "ann", DAY, 2)
        diary.save_note(connection, "ann", DAY, NOTE)
        diary.save_note(connection, "ann", DAY + timedelta(1), "true")
        diary.add_tag(connection, "ann", DAY, "3 coffees")
        diary.save_lists(connection, "ann", Lists(("Home", "Lake"), (Activity("Rowing", "physical"),)))
        log = [Entry(NOON + n * HOUR, NOON + (n + 1) * HOUR, "Lake", "Rowing", "physical") for n in range(2)]
        diary.add_entries(connection, "ann", log)
        diary.add_journey(connection, "ann", Journey(DAY, NOON, NOON + HOUR, 1 / 3))
        diary.save_berlin(connection, "ann", score_berlin(BerlinAnswers(*[True] * 9, 170.0, 65.5), DAY))
        set_alarm(
            connection, bed, AlarmRequest(time(6, 30), [0, 4], "Asia/Tokyo", label="Work", sound="beeps"), now_ms()
        )
        set_rules(connection, bed, AlertRules(spo2_below=90, pulse_above=120))
        set_rules(connection, bed, AlertRules(spo2_below=90))
        times = dict.fromkeys(("since", "raised_at", "calling_since", "called_at", "ended_at", "cleared_at"), NOON)
        add_alerts(connection, [Alert(bed="ann", sleeper="ann", kind="low_spo2", state="cleared", value=78, **times)])
        ring(connection, "first", START_MS + 15 * MINUTE_MS, 2, snoozes=1)
        ring(connection, "unrecorded", START_MS + 9 * DAY_MS, 1)
    return url


@pytest.fixture(scope="module")
def zipped(old, tmp_path_factory):
    return download(old, tmp_path_factory.mktemp("download") / "ann.zip", "csv", "--samples")


@pytest.mark.parametrize("flags", [[], ["--samples"]])
@pytest.mark.parametrize("format_", ["csv", "json"])
def test_a_download_comes_back_whole_and_a_second_time_changes_nothing(
    old, postgres_url, connection, tmp_path, format_, flags
):
    first = download(old, tmp_path / "first.zip", format_, *flags)
    add_account(connection, Account("ann"))

    told = somno(postgres_url, "replay", first, "--bed", "ann")

    assert "3 rings, 2 ratings, 2 mornings in the diary, 1 tag, 2 life-log entries, 1 journey" in told
    assert "Kept" not in told
    assert "skipped" not in told
    before, after = members(first), members(download(postgres_url, tmp_path / "second.zip", format_, *flags))
    expected = json.loads(before.pop("account.json")) | {"supervisors": [], "watchers": []}
    expected["account"]["role"], expected["alarms"][0]["enabled"] = "sleeper", False
    assert expected["alert_rules"] == {"ann": {"spo2_below": 90}}
    expected |= {"alert_rules": {}, "alert_rules_off": {"ann": {"spo2_below": 90, "pulse_above": 120}}}
    assert "2 alert rules, 1 past alert" in told
    restored = json.loads(after.pop("account.json"))
    assert [each["files"] for each in restored["uploads"]] == [["first.zip"]]
    assert restored | {"uploads": expected["uploads"]} == expected
    assert after == before
    assert "corrections.json" in after
    assert {f"diary/{table.removeprefix('diary_')}.{format_}" for table in diary.TABLES} <= set(after)
    assert any(name.startswith("samples/") for name in after) == bool(flags)
    assert not planned_occurrences(connection, ["ann"], 0)
    rows = all_rows(connection)
    with closing(connect(old)) as original:
        theirs = all_rows(original)
    assert rows["alarm_sleepers"] == theirs["alarm_sleepers"]
    assert (rows["night_features"] == theirs["night_features"]) == bool(flags)

    told = somno(postgres_url, "replay", first, "--bed", "ann")
    assert "Nothing new came back" in told
    assert "Kept" not in told
    # The replay itself is listed, so that it can be undone.
    assert {table for table, now in all_rows(connection).items() if now != rows[table]} == {
        "uploads",
        "upload_contributions",
    }


@pytest.mark.parametrize("format_", ["csv", "json"])
def test_a_download_of_the_last_release_brings_its_diary_settings_and_rings(
    postgres_url, connection, tmp_path, format_
):
    path = RELEASE / f"export-{format_}.zip"
    assert "Settings need an account" in somno(postgres_url, "replay", path, "--bed", "ann")
    somno(postgres_url, "user", "add", "ann")
    assert "Restored 5 settings." in somno(postgres_url, "replay", path, "--bed", "ann")

    before, after = members(path), members(download(postgres_url, tmp_path / "again.zip", format_, "--samples"))
    kept = [name for name in before if name.startswith(("diary/", "samples/"))]
    assert {name: after[name] for name in kept} == {name: before[name] for name in kept}
    then, now = json.loads(before["account.json"]), json.loads(after["account.json"])
    assert now["account"] | {"role": "administrator"} == then["account"]
    assert [alarm | {"enabled": False} | then["alarms"][0] for alarm in now["alarms"]] == now["alarms"] != []
    [night] = latest_nights(connection, "ann", 9)
    assert [each[2:] for each in night_rings(connection, night)] == [("Work", "dismissed", 4)]
    somno(postgres_url, "replay", "--night", night.night, code=int(format_ == "json"))


def test_what_is_written_here_stays_and_nobody_else_is_touched(zipped, postgres_url, connection):
    """Ann's download, which names an administrator and her supervisor, goes to Bob while another Ann lives here."""
    for account in (
        Account("ann"),
        Account("eve", "supervisor"),
        bob := Account("bob", zone="Asia/Tokyo", goal_min=420),
    ):
        add_account(connection, account)
        save_bed(connection, Bed(account.name, account.name, account.zone))
    set_password(connection, "bob", "a few plain words")
    passwords = connection.execute(query := "SELECT name, password_hash FROM accounts ORDER BY 1").fetchall()
    diary.save_note(connection, "bob", DAY, "mine")
    diary.save_feel(connection, "bob", DAY, 5)
    diary.add_entries(connection, "bob", [mine := Entry(NOON - HOUR, NOON + HOUR / 2, "Home", "Reading", "leisure")])
    alarm, _ = set_alarm(connection, Bed("bob", "bob", bob.zone), AlarmRequest(time(6, 30), [0, 4]), now_ms())
    before = all_rows(connection)

    told = somno(postgres_url, "replay", zipped, "--bed", "bob")

    kept = [line.split(" that you have here, though the download has others: ") for line in told.splitlines()]
    assert dict(line for line in kept if len(line) == 2) == {
        "Kept the settings": "time zone (there Europe/Berlin), sleep goal.",
        "Kept the alarms": "06:30.",
        "Kept the ratings": "2025-03-14.",
        "Kept the notes": "2025-03-14.",
        "Kept the life-log entries": "2025-03-14.",
    }
    morning = diary.morning_of(connection, "bob", DAY)
    assert (morning.note, morning.feel, morning.dsqi) == ("mine", 5, 3)
    assert morning_waking(connection, "bob", START_MS, START_MS + DAY_MS, START_MS)[1] is None
    log = diary.entries_between(connection, "bob", START, START + 48 * HOUR)
    assert [each.time for each in log] == [mine.time, NOON + HOUR]
    assert lock_alarms(connection, "bob") == [alarm]
    assert find_account(connection, "bob") == replace(ANN, name="bob", role="sleeper", zone=bob.zone, goal_min=420)
    assert connection.execute(query).fetchall() == passwords
    assert not supervisors_of(connection, "bob") + linked_to(connection, find_account(connection, "eve"))

    def of_others(tables):
        found = (row.replace('"made_by": "eve"', "") for rows in tables.values() for row in rows)
        return [row for row in found if '"ann"' in row or "/ann" in row or '"eve"' in row]

    assert of_others(all_rows(connection)) == of_others(before)

    diary.save_note(connection, "bob", DAY + timedelta(1), "changed since")
    diary.add_tag(connection, "bob", DAY, "later")
    change_profile(connection, "bob", Profile("Bob", bob.zone, ANN.email, 420, ANN.latitude, ANN.longitude, False))
    own = add_night(connection, "bob", NewNight("2025-01-01T23:00", "07:00"), bob.zone, "bob").night
    assert "changed since" in somno(postgres_url, "upload", "undo", latest_uploads(connection, "bob", 1)[0].id)
    assert diary.morning_of(connection, "bob", DAY) == diary.Morning(feel=5, note="mine")
    assert diary.morning_of(connection, "bob", DAY + timedelta(1)).note == "changed since"
    assert diary.tags_between(connection, "bob", DAY, DAY) == ["later"]
    assert diary.entries_between(connection, "bob", START, START + 48 * HOUR) == [mine]
    assert lock_alarms(connection, "bob") == [alarm]
    assert [all_rows(connection)[table] for table in ("alerts", "alert_rules_off")] == [[], []]
    assert find_account(connection, "bob") == replace(bob, full_name="Bob")
    assert [row.night for row in latest_nights(connection, "bob", 20)] == [own]


def test_rings_stay_out_of_a_bed_in_which_another_has_slept(zipped, postgres_url, connection, tmp_path):
    somno(postgres_url, "replay", zeo_file(tmp_path), "--bed", "ann", "--sleeper", "bob", "--tz", "UTC")
    assert "somebody else has slept in the bed ann" in somno(postgres_url, "replay", zipped, "--bed", "ann")
    assert not night_rings(connection, latest_nights(connection, "bob", 1)[0])


def test_a_damaged_download_names_its_fault_and_stores_nothing(zipped, postgres_url, connection, tmp_path):
    whole, before = members(zipped), all_rows(connection)
    for name, sound, damaged, cause in (
        ("diary/mornings.csv", b",400,", b",many,", "mornings.csv, entry 1: is damaged (Expected `int`"),
        ("diary/lists.csv", b'""Lake""]', b'""Lake""', "in the column places is not JSON"),
        ("diary/life_log.csv", b"T14:00", b"T25:00", "life_log.csv, entry 1: is damaged"),
        ("corrections.json", b'"zone":"Asia/Tokyo"', b'"zone":"Asia/Lost"', "Asia/Lost"),
        ("account.json", b"Asia/Tokyo", b"Asia/Nowhere", "Asia/Nowhere"),
        ("account.json", b'"goal_min": 450', b'"goal_min": 4', "a sleep goal is between"),
        ("account.json", b'"alarms": [', b'"alarms": ', "account.json: is truncated or damaged"),
    ):
        with zipfile.ZipFile(tmp_path / "damaged.zip", "w") as archive:
            for member, content in (whole | {name: whole[name].replace(sound, damaged, 1)}).items():
                archive.writestr(member, content)
        assert cause in somno(postgres_url, "replay", tmp_path / "damaged.zip", "--bed", "ann", code=1)
    assert all_rows(connection) == before

    (tmp_path / "tags.csv").write_bytes(whole["diary/tags.csv"])
    assert "Restored 1 tag." in somno(postgres_url, "replay", tmp_path / "tags.csv", "--bed", "ann")
    assert latest_uploads(connection, "ann", 1)[0].can_be_undone


def test_corrections_come_back_under_another_name_and_can_be_undone(old, zipped, postgres_url, connection):
    def shown(connection, sleeper):
        rows = latest_nights(connection, sleeper, 20)
        return [(row.started_at, row.zone, row.nap, row.summary, load_night(connection, row).epochs) for row in rows]

    add_account(connection, Account("bob"))
    assert "Restored 8 nights, 8 corrections" in somno(postgres_url, "replay", zipped, "--bed", "bob")
    with closing(connect(old)) as original, original.transaction(force_rollback=True):
        assert shown(connection, "bob") == shown(original, "ann")
        for each, sleeper in ((original, "ann"), (connection, "bob")):
            for correction in reversed(corrections_of(each, sleeper)):
                undo(each, correction.night, correction.id)
        assert shown(connection, "bob") == (recorded := shown(original, "ann"))

    told = somno(postgres_url, "replay", zipped, "--bed", "bob")

    assert "Restored 1 night, 1 correction." in told, "only the night that was added by hand"
    assert "Kept the nights and corrections that you have here" in told
    assert [night for night in shown(connection, "bob") if night[-1]] == recorded


def test_a_download_whose_upload_was_undone_comes_back_again(zipped, postgres_url, connection, tmp_path):
    add_account(connection, Account("ann"))
    save_bed(connection, Bed("ann", "ann", "Europe/Paris"))
    empty = all_rows(connection)
    assert "Restored 8 nights" in somno(postgres_url, "replay", zipped, "--bed", "ann")
    somno(postgres_url, "replay", zipped, "--bed", "ann")
    second, first = latest_uploads(connection, "ann", 2)
    assert len(first.nights) == len(second.nights) == 8
    assert "stay until you undo the later download" in somno(postgres_url, "upload", "undo", first.id)
    assert diary.morning_of(connection, "ann", DAY).note == NOTE
    assert "8 nights removed. What it added" in somno(postgres_url, "upload", "undo", second.id)
    changed = {table for table, rows in all_rows(connection).items() if rows != empty[table]}
    assert changed == {"uploads", "erased", "alarm_beds", "alarm_sleepers"}

    assert "Restored 8 nights, 8 corrections" in somno(postgres_url, "replay", zipped, "--bed", "ann")
    before, after = members(zipped), members(download(postgres_url, tmp_path / "again.zip", "csv", "--samples"))
    assert after | {"account.json": None} == before | {"account.json": None}


def test_the_export_of_one_moved_night_changes_nothing_where_it_came_from(old, tmp_path):
    with closing(connect(old)) as connection:
        before = all_rows(connection)
        somno(old, "export", latest_nights(connection, "ann", 1)[0].night, "--samples", "-o", tmp_path / "one.zip")
        assert sum(name.startswith("samples/") for name in members(tmp_path / "one.zip")) == 2, "it was joined"
        assert "Nothing new came back" in somno(old, "replay", tmp_path / "one.zip", "--bed", "ann")
        assert {table for table, now in all_rows(connection).items() if now != before[table]} == {"uploads"}


def test_a_download_comes_back_through_kafka_into_timescaledb(zipped, broker, timescale_url, tmp_path):
    somno(timescale_url, "user", "add", "ann")
    with started("worker", "sink", env=(env := settings(broker, timescale_url))):
        assert "Restored 8 nights" in command("replay", zipped, "--bed", "ann", env=env).stdout
    before, after = members(zipped), members(download(timescale_url, tmp_path / "again.zip", "csv", "--samples"))
    assert after | {"account.json": None} == before | {"account.json": None}


def test_a_download_is_uploaded_on_a_phone_and_is_there_after_a_restart(
    zipped, postgres, postgres_url, browser, tmp_path, monkeypatch
):
    monkeypatch.setattr(upload_queue, "NICENESS", os.nice(0) + 1)
    phone = {"viewport": {"width": 375, "height": 740}}
    with serving(postgres, tmp_path, url=postgres_url) as site:
        tab = site.tab(browser, person := site.person("anna"), **phone)
        tab.goto("/sleepers/anna/data")
        tab.set_input_files("[type=file]", zipped)
        tab.click("text='Upload'")
        tab.wait_for_selector("#uploads :text('2 mornings in the diary')", timeout=120_000)
        tab.close()
    with serving(postgres, tmp_path, url=postgres_url) as site:
        tab = site.tab(browser, person, **phone)
        tab.goto("/sleepers/anna/data")
        assert "Restored alarms are switched off" in tab.inner_text("#uploads")
        assert "All 8 nights" in tab.inner_text("#uploads")
        assert tab.evaluate("document.documentElement.scrollWidth") <= 375
        tab.goto(f"/sleepers/anna/diary?day={DAY}")
        assert "3 coffees" in tab.inner_text("main")
        tab.goto(f"/sleepers/anna/nights/{latest_nights(site.connection, 'anna', 1)[0].night}")
        assert "corrected by hand" in tab.inner_text("main")
        night = next(each for each in latest_nights(site.connection, "anna", 9)[::-1] if each.source == "somno")
        tab.goto(f"/sleepers/anna/nights/{night.night}")
        assert "Alarm at 01:05: Light sleep. Snoozed" in tab.inner_text("main")
