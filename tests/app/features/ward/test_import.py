"""Importing a ward's list of residents."""

import re
import secrets
from datetime import time

import pytest
from click.testing import CliRunner

from somno.cli import main
from somno.core.queries.accounts import find_account
from somno.core.queries.beds import alert_rules_by_bed, find_bed, night_in_progress, press_button, save_alert_rules
from somno.core.queries.devices import add_device, device_for_token
from somno.core.queries.groups import groups_of
from somno.features.alarm.queries.alarms import active_alarms
from somno.features.alarm.request import AlarmRequest
from somno.features.alarm.service import set_alarm
from somno_schemas.alerts import AlertRules
from somno_schemas.clock import now_ms

HEADER = "resident,full name,bed,group,devices\n"
LIST = HEADER + 'ann@,Ann Müller,1@,East@,"mat, ring"\nbob@,Bob Li,2@,East@,mat\n,,3@,,mat\n'


class Ward:
    """Imports as an administrator. Each @ becomes this test's own suffix."""

    def __init__(self, site):
        self.site, self.suffix = site, secrets.token_hex(3)
        self.boss = site.person(role="administrator")

    def __call__(self, text):
        return text.replace("@", self.suffix)

    def send(self, text, encoding="utf-8", **query):
        return self.site.client(self.boss).post("/api/ward/import", content=self(text).encode(encoding), params=query)

    def stored(self):
        tables = ("accounts", "beds", "devices", "groups", "group_sleepers")
        return [sorted(self.site.connection.execute(f"SELECT t::text FROM {table} t")) for table in tables]


@pytest.fixture
def ward(site):
    return Ward(site)


def test_a_dry_run_shows_what_the_import_then_does_and_the_same_list_again_does_nothing(site, ward):
    before = ward.stored()
    dry = ward.send(LIST, dry_run=True).json()
    assert (dry["tokens"], ward.stored()) == ([], before)
    done = ward.send(LIST).json()
    assert done["changes"] == dry["changes"]
    devices = [device_for_token(site.connection, each["token"]) for each in done["tokens"]]
    assert [f"{each.sleeper} {each.name}" for each in devices] == ward("ann@ mat,ann@ ring,bob@ mat,3@ mat").split(",")
    assert find_account(site.connection, ward("ann@")).full_name == "Ann Müller"
    assert groups_of(site.connection, ward("bob@")) == [ward("East@")]
    assert "no login" in site.client(ward.boss).get("/people").text

    after = ward.stored()
    saved = "Our ward;;;;\r\n\r\nBed;Resident;Full Name;Devices;Group\r\n1@;ANN@;Ann Müller;mat;east@\r\n1@;;;ring;\r\n"
    for again in (ward.send(LIST), ward.send(saved, "utf-16"), ward.send(saved, "cp1252")):
        assert (again.json()["changes"], again.json()["tokens"]) == ([], [])
    assert ward.stored() == after


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("Dan Roe,,5@,,", "'Dan Roe' cannot name a resident"),
        ("dan@,,4@,,", "line 2 gives the bed 4@ to cy@"),
        ("dan@,,1@,,", "ann@ sleeps in the bed 1@"),
        ("cy@,Cy Two,,,", "cy@ has 'Cy Two' here"),
        ("dan@,,,,mat", "a device belongs to a bed"),
        ("dan@,,#REF!,,", '"#REF!" is a spreadsheet\'s fault'),
        ("Total,,2,,", "this row holds totals"),
        ("BOSS,,5@,,", "give the resident another"),
    ],
)
def test_a_faulty_row_is_named_and_nothing_is_imported(ward, row, problem):
    ward.send(LIST)
    before = ward.stored()
    answer = ward.send(f"{HEADER}cy@,Cy One,4@,West@,mat\n\n{row.replace('BOSS', ward.boss.name)}\n")
    assert answer.json()["detail"].startswith("the list, line 4: ")
    assert ward(problem) in answer.json()["detail"]
    assert ward.stored() == before


def test_a_bed_whose_zero_a_spreadsheet_has_dropped_moves_nobody(ward):
    ward.send("resident,bed\nann@,07\n").raise_for_status()
    assert "line 2: the bed 7 looks like the bed 07" in ward.send("resident,bed\nann@,7\n").json()["detail"]


def test_residents_who_move_take_along_what_is_theirs_and_leave_nothing_for_the_next(site, ward):
    connection, rules = site.connection, AlertRules(spo2_below=85)
    mat = ward.send(LIST).json()["tokens"][0]["token"]
    phone = add_device(connection, ward("1@"), "phone", by=ward("ann@"))
    save_alert_rules(connection, ward("1@"), rules)
    set_alarm(connection, find_bed(connection, ward("1@")), AlarmRequest(time(7), (0, 1, 2, 3, 4, 5, 6)), now_ms())
    connection.execute("INSERT INTO call_lists VALUES (%s, %s, '{}', 60)", ward("1@ ann@").split())
    press_button(connection, ward("1@"), "start")

    moves = f"{HEADER}ann@,,3@,West@,\nbob@,,1@,,\n"
    assert ward("End the night at the bed 1@. It stays with ann@.") in ward.send(moves).json()["changes"]

    beds = ward("1@ 2@ 3@").split()
    assert [find_bed(connection, bed).sleeper for bed in beds] == ward("bob@ 2@ ann@").split()
    assert [alert_rules_by_bed(connection).get(bed) for bed in beds] == [None, None, rules]
    assert [[each.at for each in active_alarms(connection, bed, now_ms())] for bed in beds] == [[], [], [time(7)]]
    assert connection.execute("SELECT bed FROM call_lists WHERE sleeper = %s", [ward("ann@")]).fetchall() == [
        (beds[2],)
    ]
    assert night_in_progress(connection, beds[0]) is None
    assert (device_for_token(connection, mat).sleeper, device_for_token(connection, phone)) == (ward("bob@"), None)
    assert [groups_of(connection, ward(name)) for name in ("ann@", "bob@")] == [[ward("West@")], [ward("East@")]]
    assert ward.send(moves).json()["changes"] == []


def test_it_warns_of_residents_whom_nobody_watches_and_of_devices_that_stay_behind(site, ward):
    ward.send(LIST)
    site.client(ward.boss).put(ward(f"/api/groups/East@/staff/{ward.boss.name}")).raise_for_status()
    for bed in ("1@", "2@"):
        save_alert_rules(site.connection, ward(bed), AlertRules(spo2_below=88))
    assert ward.send(LIST).json()["warnings"] == []

    warnings = ward.send(f"{HEADER}ann@,,3@,,\nbob@,,,,\ncy@,,2@,,\n", dry_run=True).json()["warnings"]
    beginnings = ("no staff can see cy@,", "alerts are off for cy@ until", "the bed 1@ keeps its devices (mat, ring)")
    beginnings += ("check the sensors of 3@:",)
    assert all(said.startswith(ward(words)) for said, words in zip(warnings, beginnings, strict=True)), warnings


def test_the_page_asks_first_and_shows_the_tokens(site, ward, browser):
    page = site.tab(browser, ward.boss)
    page.goto("/ward")
    page.get_by_label("The list").set_input_files({"name": "w.csv", "mimeType": "", "buffer": ward(LIST).encode()})
    page.get_by_role("button", name="Show what would change").click()
    page.get_by_text(ward("Add the bed 1@ for ann@.")).wait_for()
    assert find_account(site.connection, ward("ann@")) is None
    page.get_by_role("button", name="Make these changes").click()
    assert device_for_token(site.connection, page.locator(".token").first.inner_text()).bed == ward("1@")

    page.get_by_role("link", name="Back to the ward").click()
    group = page.locator(".group", has_text=ward("East@"))
    group.get_by_text("Add staff").click()
    group.get_by_label(ward.boss.name).first.check()
    group.get_by_role("button", name="Add to").first.click()
    page.get_by_text("now among the staff").wait_for()
    assert site.client(ward.boss).get(ward("/api/sleepers/ann@/nights")).status_code == 200


def test_the_commands_set_up_a_ward(site, ward, tmp_path):
    def somno(line):
        done = CliRunner().invoke(main, [*ward(line).split(), "--database", site.services.installation.database])
        assert done.exit_code == 0, done.output
        return done.stdout

    (file := tmp_path / "ward.csv").write_text(ward(LIST), "utf-8")
    runs = [somno(f"ward import {file} {flag}") for flag in ("--dry-run", "", "")]
    assert [len(re.findall(r"somno_\S{43}", said)) for said in runs] == [0, 4, 0]
    somno(f"group join east@ {ward.boss.name} --staff")
    somno("user share ann@ bob@")
    watchers = {tuple(line.split()) for line in somno("user watchers ann@").splitlines()[1:]}
    assert watchers == {(ward("bob@"), "partner"), (ward.boss.name, "group", ward("East@"))}
    somno("user unshare ann@ bob@")
    somno("group leave East@ ann@")
    assert somno("user watchers ann@").startswith("Nobody else")


def test_a_retired_residents_alerts_are_off_and_their_bed_can_be_given_away(site, ward):
    ward.send(LIST)
    save_alert_rules(site.connection, ward("1@"), AlertRules(spo2_below=88))
    site.client(ward.boss).post(ward("/api/people/ann@/retire")).raise_for_status()
    assert ward("1@") not in alert_rules_by_bed(site.connection)
    ward.send(f"{HEADER}cy@,,1@,East@,\n").raise_for_status()
    assert find_bed(site.connection, ward("1@")).sleeper == ward("cy@")
