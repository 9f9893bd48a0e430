"""Every table is filled for two people, and then all are compared: a new table fails until it is filled here."""

import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
from psycopg import sql

from somno.analysis.importing import to_night
from somno.core.installation import Installation
from somno.core.queries.accounts import Account, add_account, find_account, link
from somno.core.queries.beds import Bed, find_bed, save_bed
from somno.core.queries.devices import add_device, add_pairing
from somno.core.queries.logins import create_login
from somno.core.queries.nights import latest_nights
from somno.features.accounts.erasure import erase
from somno.features.beds.service import BedJobs
from somno.features.corrections.service import Change, correct
from somno.features.rescoring.service import stored_night
from somno_agents.runtime.embedded import DurableRunner
from somno_gateway.imported import ImportedNight
from somno_gateway.recording import blocks
from somno_gateway.simulator import simulate
from somno_schemas.channels import Channel
from somno_schemas.clock import DAY_MS, now_ms
from somno_schemas.database import connect
from somno_schemas.errors import SomnoError
from somno_schemas.night import NightEpoch
from somno_schemas.samples import NightEnd, NightStart, Tick
from somno_schemas.wire import to_datetime
from tests.agents.stored import is_blank
from tests.app.history import store_night

pytestmark = pytest.mark.server

NOBODYS = {"migrations", "settings", "automation_home", "alarm_keeper", "erased", "sent_forms"}
NOBODYS |= {"groups"}
BED_ROWS = """
INSERT INTO night_buttons (bed, button, pressed_at) VALUES ({bed}, 'end', now());
INSERT INTO alarm_plans VALUES ('bed/' || {bed}, 1, '[]');
INSERT INTO alarms VALUES (DEFAULT, 'key', {bed}, '07:00', 'UTC', '{{}}', 0, 'model', 'work', NULL, 0);
INSERT INTO unit_status VALUES ('bed/' || {bed}, 'unit', '{{}}', '', '', 0, true, now());
INSERT INTO devices (bed, name, token_sha256) VALUES ({bed}, 'mat', {bed});
INSERT INTO mqtt_sensors VALUES ({bed}, 'mat', {bed}, 'pressure_mat');
INSERT INTO nudge_settings VALUES ({bed}, {name}, false, 'sound', 3, 2, 15, 5);
INSERT INTO alarm_beds (bed) VALUES ({bed});
INSERT INTO automation_told VALUES ({bed}, '[]');
INSERT INTO webhooks VALUES ({bed}, 'http://127.0.0.1/unused');
INSERT INTO webhook_events (bed, t_ms, body) VALUES ({bed}, 0, '[]');
"""
MORNING_ROWS = """
INSERT INTO alarm_occurrences
    VALUES ({id}, {bed}, 1, 'UTC', 0, {ms}, {ms}, {ms}, 'model', '', NULL, 0, NULL, 'dismissed', 0, {ms}, '');
INSERT INTO alarm_rings VALUES ({id}, 0, {ms}, 'deadline');
INSERT INTO alarm_ratings VALUES ({id}, {name}, 1);
INSERT INTO alarm_commands VALUES ('bed/' || {bed}, {id}, 0, {time}, NULL, {time}, 'deadline');
INSERT INTO alarm_acks VALUES ('bed/' || {bed}, {id}, 0, 'unit', 'rang', {time}, NULL, '');
INSERT INTO nudges VALUES ({bed}, {ms}, {name}, NULL, 'sound', 3);
INSERT INTO nudge_acks VALUES ({bed}, {ms}, 'unit', '');
INSERT INTO late VALUES ('bed/' || {bed}, {time}, {id}, {time});
INSERT INTO bed_status VALUES ('bed/' || {bed}, {time}, '[]') ON CONFLICT DO NOTHING;
INSERT INTO dead_letters VALUES ({id}, {time}, 'samples', 'sink', 'cut', convert_to('"bed/' || {bed} || '",', 'UTF8'));
"""
PERSON_ROWS = """
INSERT INTO alarm_sleepers VALUES ({name}, 0.1);
INSERT INTO alerts (bed, sleeper, kind, since) VALUES ({bed}, {name}, 'out_of_bed', now());
INSERT INTO alert_rules_off VALUES ({bed}, {name}, '{{}}');
INSERT INTO alert_steps (alert, kind, time) VALUES (lastval(), 'raised', now());
INSERT INTO alert_deliveries (step, account, kind, due_at) VALUES (lastval(), 'carer', 'email', NULL);
INSERT INTO alert_receivers VALUES ({name}, 'email', 'somebody@example.org');
INSERT INTO call_lists VALUES ({bed}, {name}, '{{carer}}', 60);
INSERT INTO diary_mornings (sleeper, day, note) VALUES ({name}, now(), 'tired');
INSERT INTO diary_tags VALUES ({name}, now(), 'caffeine');
INSERT INTO life_log VALUES ({name}, now(), now(), 'home', 'reading', 'leisure');
INSERT INTO journeys VALUES ({name}, now(), now(), 3);
INSERT INTO staff_notes (sleeper, author, text) VALUES ({name}, {name}, 'restless');
INSERT INTO diary_lists VALUES ({name}, '[]');
INSERT INTO diary_berlin VALUES ({name}, now(), '[]', false);
INSERT INTO uploads (id, sleeper, files) VALUES ({name}, {name}, '{{night.csv}}');
INSERT INTO upload_contributions (sleeper, night, feed) VALUES ({name}, {name}, {name});
INSERT INTO combined_nights VALUES ({name}, {name}, '2001-01-01', '2001-01-02', '{{}}', '[]', '{{}}', 0, 9);
INSERT INTO mail_reports VALUES ({name}, now(), now(), 'replaced');
INSERT INTO groups VALUES ('ward') ON CONFLICT DO NOTHING;
INSERT INTO group_sleepers VALUES ('ward', {name});
INSERT INTO group_staff VALUES ('ward', {name});
INSERT INTO partners VALUES ({name}, 'carer');
INSERT INTO tickets VALUES ({name}, 'reset', {name}, now());
"""


class Home:
    """The embedded runner without the scheduled jobs of `somno up`, so that nothing changes by itself."""

    def __init__(self, installation, connection, runner):
        self.connection, self.publish = connection, runner.publish
        self.services = SimpleNamespace(installation=installation, publish=runner.publish, stitchers={})

    def insert(self, rows, **values):
        self.connection.execute(sql.SQL(rows).format(**values))

    def sleep(self, name, bed, days_ago, ends=True):
        save_bed(self.connection, Bed(bed, name, "UTC"))
        night, track = recording(days_ago), f"bed/{bed}"
        self.publish([Bed(bed, name, "UTC").setup(), NightStart(track=track, sleeper=name, t_ms=night.start_ms)])
        self.publish(blocks(track, night.recordings[0], night.start_ms, night.end_ms, 30_000))
        if ends:
            self.publish([NightEnd(track=track, t_ms=night.end_ms)])
            at = {"ms": night.end_ms, "time": to_datetime(night.end_ms)}
            self.insert(MORNING_ROWS, id=f"{bed}{days_ago}", bed=bed, name=name, **at)

    def fill(self, name):
        connection, account, bed = self.connection, Account(name), f"room-{name}"
        add_account(connection, account)
        create_login(connection, name)
        link(connection, "carer", name)
        self.sleep(name, bed, 3)
        self.publish(stored_night(connection, latest_nights(connection, name, 1)[0].night).messages(now_ms()))
        replayed = list(recording(9).messages(bed, name, "UTC", now_ms()))
        self.publish([replayed[1], *replayed])  # the first comes before its night, and is a dead letter
        zeo = store_night(connection, account, datetime.now(UTC) - timedelta(days=20), hours=0.2, source="zeo")
        correct(connection, zeo.start.night, Change("delete"), name)
        self.sleep(name, bed, 1, ends=False)
        add_device(connection, bed, "phone")
        add_pairing(connection, bed, "tablet", 10)
        self.insert(BED_ROWS + PERSON_ROWS, bed=bed, name=name)

    def rows(self):
        tables = self.connection.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'public'").fetchall()
        query = sql.SQL("SELECT whole::text FROM {} AS whole")
        found = {
            table: Counter(row for (row,) in self.connection.execute(query.format(sql.Identifier(table))))
            for (table,) in tables
        }
        state = self.connection.execute("SELECT * FROM agent_state WHERE agent <> 'runner'")
        found["agent_state"] = Counter(row for row in state if not is_blank(*row[1:]))
        return found

    def sleepers(self):
        return [row.sleeper for row in latest_nights(self.connection, None, 100)]


def recording(days_ago):
    return simulate(now_ms() - round(days_ago * DAY_MS), 1, 0.1, channels=[Channel.RR, Channel.TEMPERATURE])


@pytest.fixture
def home(request, tmp_path):
    url = request.getfixturevalue(getattr(request, "param", "postgres_url"))
    with closing(connect(url)) as connection, closing(DurableRunner(url)) as runner:
        add_account(connection, Account("carer", "administrator"))
        yield Home(Installation(tmp_path, database=url), connection, runner)


@pytest.mark.parametrize("home", ["postgres_url", "timescale_url"], indirect=True)
def test_erasing_one_of_two_people_leaves_every_table_as_if_they_had_never_come(home):
    home.fill("ann_")
    home.publish([Bed("room-ann_", "ann_", "UTC").setup()])  # has the agents' state stored
    before = home.rows()
    home.fill("ann")
    unfilled = {table for table, rows in home.rows().items() if not rows - before[table]}
    assert unfilled == NOBODYS, "fill a new table in this file, and see that somno.features.accounts.queries empties it"

    erase(home.services, "ann", account=True)

    assert home.rows() | {"erased": Counter()} == before


def test_an_open_night_does_not_come_back_and_a_neighbours_goes_on(home):
    for name in ("ann", "bob"):
        home.sleep(name, name, 1, ends=False)

    erase(home.services, "ann")
    home.publish([Tick(track=f"bed/{name}", t_ms=now_ms()) for name in ("ann", "bob")])

    [night] = latest_nights(home.connection, None, 100)
    assert (night.sleeper, round(night.summary.recorded_min)) == ("bob", 6)


def test_a_setup_that_is_announced_during_the_erasure_goes_too(home):
    save_bed(home.connection, Bed("guest", "ann", "UTC"))
    waiting = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'advisory'"
    erasures = []

    def publish_late(setups):
        erasures.append(pool.submit(erase, home.services, "ann"))
        while not erasures[0].done() and not home.connection.execute(waiting).rowcount:
            time.sleep(0.01)
        home.publish(setups)

    with ThreadPoolExecutor() as pool, home.services.installation.connection() as connection:
        BedJobs(SimpleNamespace(publish=publish_late)).announce_beds(connection)
        erasures[0].result()

    rows = home.rows()
    assert (rows["track_events"], rows["agent_state"]) == (Counter(), Counter())


def test_earlier_and_later_occupants_of_the_bed_keep_everything(home):
    home.sleep("bob", "guest", 9)
    earlier = home.rows()
    home.sleep("ann", "guest", 6)
    hers = {table: rows - earlier[table] for table, rows in home.rows().items()}
    home.sleep("cai", "guest", 3)
    add_device(home.connection, "guest", "phone")
    expected = {table: rows - hers[table] for table, rows in home.rows().items()}

    erase(home.services, "ann")

    assert home.rows() | {"erased": Counter()} == expected


def test_the_present_occupant_leaves_an_earlier_ones_alarms_and_open_night(home):
    home.sleep("bob", "guest", 3)
    home.sleep("bob", "guest", 0.01, ends=False)
    save_bed(home.connection, Bed("guest", "ann", "UTC"))
    rings = home.rows()["alarm_rings"]

    erase(home.services, "ann")

    assert home.sleepers() == ["bob", "bob"]
    assert home.rows()["alarm_rings"] == rings
    assert find_bed(home.connection, "guest").sleeper == "guest"


def test_an_open_night_goes_although_the_bed_has_passed_on(home):
    home.sleep("ann", "guest", 1, ends=False)
    save_bed(home.connection, Bed("guest", "bob", "UTC"))
    home.publish([Bed("guest", "bob", "UTC").setup()])

    erase(home.services, "ann")
    night = recording(-0.001)
    home.publish(blocks("bed/guest", night.recordings[0], night.start_ms, night.end_ms, 30_000))
    home.publish([NightEnd(track="bed/guest", t_ms=night.end_ms)])

    assert home.sleepers() == ["bob"]


def test_the_last_administrators_account_stays_and_nothing_is_erased(home):
    home.sleep("carer", "carer", 2)
    with pytest.raises(SomnoError, match="last administrator"):
        erase(home.services, "carer", account=True)
    assert home.sleepers() == ["carer"]
    assert find_account(home.connection, "carer")


def test_an_installation_alone_erases_only_once_the_server_has_stopped(home):
    home.sleep("ann", "ann", 2)
    before = home.rows()
    with pytest.raises(SomnoError, match="already running"):
        erase(home.services.installation, "ann")
    assert home.rows() == before

    home.publish.__self__.close()
    erase(home.services.installation, "ann")
    assert home.sleepers() == []


@pytest.mark.parametrize(("source", "epochs"), [("somno", 2), ("zeo", 2), ("zeo", 0)])
def test_an_erase_blocks_the_import_that_was_under_way_and_no_later_one(home, source, epochs):
    night = ImportedNight(source, now_ms() - DAY_MS, now_ms() - DAY_MS + 60_000, [NightEpoch()] * epochs)
    for _ in range(2):
        under_way = to_night(night, "ann", "ann", "UTC", now_ms() - 1)
        erase(home.services, "ann")
        home.publish([under_way])
        assert home.sleepers() == []
        home.publish([to_night(night, "ann", "ann", "UTC", now_ms())])
        assert home.sleepers() == ["ann"]
