"""One night from several files, a file that is read anew, and undoing an upload."""

import os
import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from click.testing import CliRunner
from msgspec import structs

from somno import analyze
from somno.analysis.reading import read_nights
from somno.core.queries.devices import add_device
from somno.core.queries.nights import latest_nights, load_night
from somno.features.corrections.service import Change, correct, erase_deleted, restore
from somno.features.imports import cli, upload_queue
from somno.features.imports.packing import pack, unpack
from somno.features.imports.queries import latest_uploads
from somno.features.nights.queries import load_room
from somno.features.rescoring.service import stored_night
from somno.ops.retention import delete_some_samples
from somno_gateway.files import ReadOptions, read
from somno_schemas.errors import SomnoError
from somno_schemas.samples import NightEnd, NightStart, Samples
from tests.app.features.exports.exports import zeo_file
from tests.app.site import serving
from tests.processes import eventually

START = datetime(2025, 3, 1, 23, tzinfo=UTC)
PHONE = {"width": 375, "height": 740}
VALUES = {
    "heart_rate": lambda s: 75 - min(s // 40, 20) + s % 3,
    "spo2": lambda s: 90 if s % 60 < 20 else 97,
    "temperature": lambda s: 18 + s / 6000,
}


@pytest.fixture
def file(tmp_path):
    """Writes a channel from one minute after `START` to another, by a clock that names no zone."""

    def write(channel, first_min, last_min, more=0):
        path = tmp_path / f"{channel}-{first_min}-{last_min}-{more}.csv"
        seconds = range(round(first_min * 60), round(last_min * 60), 2)
        rows = (f"{START + timedelta(seconds=s):%Y-%m-%dT%H:%M:%S},{VALUES[channel](s) + more}\n" for s in seconds)
        path.write_text(f"time,{channel}\n{''.join(rows)}")
        return path

    return write


class Sleeper:
    """A new account, and the commands in its name."""

    def __init__(self, site):
        self.account, self.connection, self.installation = site.person(), site.connection, site.services.installation
        self.name = self.account.name

    def run(self, command, *arguments):
        arguments = [*map(str, arguments), "--database", self.installation.database]
        if broker := self.installation.broker:
            arguments += ["--kafka", broker.servers, "--topic-prefix", broker.prefix, "--partitions", "2"]
        return CliRunner().invoke(command, arguments, catch_exceptions=False).output

    def replay(self, *arguments, tz="UTC"):
        self.said = self.run(cli.replay, *arguments, "--bed", self.name, "--tz", tz)
        return self.uploads[0]

    def undo(self, upload, *more):
        return self.run(cli.undo, upload.id, *more)

    @property
    def uploads(self):
        return latest_uploads(self.connection, self.name, 99)

    @property
    def nights(self):
        return latest_nights(self.connection, self.name, 99)[::-1]

    @property
    def results(self):
        return [result(load_night(self.connection, row)) for row in self.nights]

    def rows(self):
        """The tables that still hold something of the sleeper's nights."""
        tables = (
            "nights",
            "scorings",
            "samples",
            "room",
            "track_events",
            "combined_nights",
            "upload_contributions",
            "corrections",
        )
        found = "SELECT FROM {} AS own WHERE strpos(own::text, %s) > 0 AND own::text !~ 'bed_setup'"
        return [table for table in tables if self.connection.execute(found.format(table), [self.name]).rowcount]

    def expire(self):
        older = "UPDATE samples SET heard_at = now() - interval '2 days' WHERE split_part(feed, '/', 2) = %s"
        self.connection.execute(older, [self.name])
        assert delete_some_samples(self.connection, timedelta(days=1))


@pytest.fixture
def sleeper(site):
    return Sleeper(site)


def result(night):
    epochs = [structs.replace(each, stage_live=None, confidence_live=None) for each in night.epochs]
    return night.start.t_ms, night.end_ms, night.summary, epochs


def analyzed(*paths, tz="UTC"):
    return [result(each.night) for each in analyze(*paths, tz=tz).nights]


def send_live(site, sleeper, path):
    [night] = read([path], ReadOptions(tz=ZoneInfo("UTC"))).nights
    messages = night.messages(sleeper.name, sleeper.name, "UTC", 1)
    live = [structs.replace(each, track=f"bed/{sleeper.name}") for each in messages]
    assert {type(each) for each in live} == {NightStart, Samples, NightEnd}
    site.services.publish(live)


@pytest.mark.parametrize(
    "span", [(-5.2, 35), (5.2, 25), (0, 35), (20.2, 40)], ids=["around", "inside", "with", "after"]
)
def test_files_are_one_night_in_either_order_and_come_out_again(site, file, span):
    pulse, oxygen = file("heart_rate", 0, 30), file("spo2", *span)
    both = analyzed(pulse, oxygen)
    assert both[0][2].spo2_min == 90
    for first, second in ((pulse, oxygen), (oxygen, pulse)):
        sleeper = Sleeper(site)
        earlier, _ = sleeper.replay(first), sleeper.replay(second)
        assert sleeper.results == both
        assert [each.nights for each in sleeper.uploads] == [[sleeper.nights[0].night]] * 2
        assert "1 night scored again without it" in sleeper.undo(earlier)
        assert sleeper.results == analyzed(second)
        assert "1 night removed" in sleeper.undo(sleeper.uploads[0])
        assert sleeper.rows() == []


@pytest.mark.parametrize("first_min", [-5.2, 5.2])
def test_a_live_night_keeps_a_files_signals_through_late_samples_and_its_own_after_undoing(
    site, sleeper, file, first_min
):
    pulse, oxygen = file("heart_rate", 0, 30), file("spo2", first_min, 40)
    send_live(site, sleeper, pulse)
    samples = "SELECT digest, block FROM samples WHERE feed = %s ORDER BY 1", [f"bed/{sleeper.name}"]
    recorded = site.connection.execute(*samples).fetchall()
    upload = sleeper.replay(oxygen)
    assert sleeper.results == analyzed(pulse, oxygen)
    assert site.connection.execute(*samples).fetchall() == recorded

    [before] = sleeper.nights
    site.connection.execute(
        "INSERT INTO late (feed, time, until, block, alive_ms, noticed_at) VALUES (%s, %s, %s, 'b', '{}', %s)",
        [f"bed/{sleeper.name}", START, START + timedelta(seconds=30), START],
    )
    eventually(lambda: sleeper.nights[0].revision > before.revision)
    sleeper.run(cli.replay, "--night", before.night)
    assert sleeper.results == analyzed(pulse, oxygen)
    assert len(stored_night(site.connection, before.night).recorded.recordings) == 2

    sleeper.undo(upload)
    assert sleeper.results == analyzed(pulse)


def test_a_live_night_that_ends_after_a_devices_replay_is_combined_with_it_by_the_server(site, sleeper, file):
    pulse, oxygen = file("heart_rate", 0, 30), file("spo2", -5.2, 40)
    [night] = read([oxygen], ReadOptions(tz=ZoneInfo("UTC"))).nights
    site.services.publish(night.messages(sleeper.name, sleeper.name, "UTC", int(datetime.now(UTC).timestamp() * 1000)))
    send_live(site, sleeper, pulse)
    both = analyzed(pulse, oxygen)
    eventually(lambda: sleeper.results == both)
    eventually(lambda: site.client(sleeper.account).delete(upload_path(sleeper, sleeper.uploads[0])).is_success)
    assert sleeper.results == analyzed(pulse)


def test_a_devices_replay_is_replaced_combined_and_refused_like_any_upload(site, sleeper, file, monkeypatch):
    monkeypatch.setattr(upload_queue, "NICENESS", os.nice(0) + 1)
    pulse, oxygen = file("heart_rate", 0, 30), file("spo2", 0, 20)
    token = add_device(site.connection, sleeper.name, "laptop")

    def send(path, *more, tz="UTC"):
        return sleeper.run(cli.replay, path, *more, "--tz", tz, "--server", site.url, "--token", token)

    sleeper.replay(pulse)
    send(oxygen, tz="Asia/Tokyo")
    assert [row.zone for row in sleeper.nights] == ["Asia/Tokyo", "UTC"]
    said = send(oxygen)
    assert sleeper.results == analyzed(pulse, oxygen)
    assert "replaces 1 night" in said
    assert f"Sent night {sleeper.nights[0].night}." in said
    assert [(it.files, it.replaced) for it in sleeper.uploads[:2]] == [([oxygen.name], False), ([oxygen.name], True)]
    with pytest.raises(SomnoError, match="heart rate differs"):
        send(file("heart_rate", -2, 32, more=20))
    assert sleeper.results == analyzed(pulse, oxygen)
    said = send(file("spo2", 600, 605), "--speed", "1e6")
    assert said.index("leave out --speed") < said.index("Sent night")


def test_packed_recordings_that_are_cut_short_or_hold_no_number_are_refused(file):
    reading = read_nights([file("spo2", 0, 5)], tz="UTC", window=timedelta())
    whole = pack([], reading, False, {})
    assert unpack(whole).nights[0].end_ms == reading.nights[0].end_ms
    reading.nights[0].recordings[0].signals[0].values[3] = float("nan")
    for body in (whole[:-99], pack([], reading, False, {})):
        with pytest.raises(SomnoError):
            unpack(body)


def test_a_night_joined_from_two_uploads_has_the_room_of_both(site, sleeper, file):
    for span in ((0, 15), (20, 35)):
        sleeper.replay(file("heart_rate", *span), file("temperature", *span))
    first, second = sleeper.nights
    correct(site.connection, first.night, Change("join", other=second.night), "")
    [row] = sleeper.nights
    assert load_room(site.connection, row)["temperature"] == [18.0, 18.1, 18.1, None, 18.2, 18.3, 18.3]
    assert site.connection.execute("SELECT FROM dashboards.room WHERE night = %s", [row.night]).rowcount == 30
    [(room,)] = site.connection.execute("SELECT room FROM night_features WHERE night = %s", [row.night])
    assert room["temperature"]["range"] > 0.3


def upload_path(sleeper, upload):
    return f"/api/sleepers/{sleeper.name}/uploads/{upload.id}"


def test_the_room_joins_a_night_without_lengthening_it(site, sleeper, file):
    room, pulse = file("temperature", -20, 50), file("heart_rate", 0, 30)
    sleeper.replay(room)
    upload = sleeper.replay(pulse)
    assert sleeper.results == analyzed(pulse, room)
    [row] = sleeper.nights
    assert "temperature" in repr(load_room(site.connection, row)).lower()
    assert site.connection.execute("SELECT FROM dashboards.room WHERE night = %s", [row.night]).rowcount == 30
    sleeper.undo(upload)
    assert sleeper.results == analyzed(room)


def test_one_file_of_an_upload_moves_to_its_true_zone_and_the_other_stays(sleeper, file):
    pulse, oxygen = file("heart_rate", 0, 30), file("spo2", -5.2, 35)
    sleeper.replay(pulse, oxygen)
    sleeper.replay(oxygen, tz="America/Chicago")
    assert "replaces 1 night" in sleeper.said
    assert sleeper.results == analyzed(pulse) + analyzed(oxygen, tz="America/Chicago")
    again = sleeper.replay(oxygen)
    assert sleeper.results == analyzed(pulse, oxygen)
    assert [each.replaced for each in sleeper.uploads] == [False, True, False]
    sleeper.undo(again)
    assert sleeper.results == analyzed(pulse)


def test_undoing_a_repeat_leaves_what_the_earlier_upload_brought(sleeper, file):
    pulse, oxygen = file("heart_rate", 0, 30), file("spo2", -5.2, 35)
    first, second, third = sleeper.replay(pulse), sleeper.replay(pulse), sleeper.replay(pulse, oxygen)
    assert sleeper.results == analyzed(pulse, oxygen)
    for upload in (third, second, second):
        sleeper.undo(upload)
        assert sleeper.results == analyzed(pulse)
    sleeper.undo(first)
    assert sleeper.rows() == []


def test_scored_nights_keep_their_corrections_when_replaced_and_a_later_export_is_undone_alone(sleeper, tmp_path):
    zeo = zeo_file(tmp_path, days=3).rename(tmp_path / "first.csv")
    sleeper.replay(zeo)
    starts = [row.started_at - timedelta(hours=9) for row in sleeper.nights]
    correct(sleeper.connection, sleeper.nights[0].night, Change("nap"), "")
    sleeper.replay(zeo)
    assert (sleeper.uploads[0].state, [row.nap for row in sleeper.nights]) == ("done", [True, False, False])
    sleeper.replay(zeo, tz="Asia/Tokyo")
    assert [row.started_at for row in sleeper.nights] == starts
    assert [row.nap for row in sleeper.nights] == [True, False, False]
    assert any("keep 1 correction" in warning for warning in sleeper.uploads[0].warnings)
    assert re.search(r"\d\d:\d\d (?:[A-Z]{3,}|[+-]\d\d)", sleeper.run(cli.list_uploads, "--sleeper", sleeper.name))
    assert "2 nights removed" in sleeper.undo(sleeper.replay(zeo_file(tmp_path, days=5), tz="Asia/Tokyo"))
    assert [row.started_at for row in sleeper.nights] == starts


def test_corrections_follow_a_recording_into_its_true_zone(sleeper, tmp_path):
    connection, path = sleeper.connection, tmp_path / "four.csv"
    times = (START + timedelta(days=day, seconds=s) for day in range(4) for s in range(0, 900, 5))
    path.write_text(
        "time,heart_rate\n" + "".join(f"{each:%Y-%m-%dT%H:%M:%S},{55 + each.second % 7}\n" for each in times)
    )
    sleeper.replay(path)
    split, deleted, moved, _ = (row.night for row in sleeper.nights)
    correct(connection, correct(connection, split, Change("split", "23:05"), "").other, Change("trim", end="23:10"), "")
    correct(connection, deleted, Change("delete"), "")
    correct(connection, moved, Change("move", "2025-03-03T14:00"), "")
    correct(connection, moved, Change("trim", "14:05"), "")
    before = [(row.started_at, row.ended_at) for row in sleeper.nights]

    upload = sleeper.replay(path, tz="Asia/Tokyo")

    shifts = [timedelta(hours=hours) for hours in (9, 9, 0, 9)]
    expected = [(start - by, end - by) for (start, end), by in zip(before, shifts, strict=True)]
    assert [(row.started_at, row.ended_at) for row in sleeper.nights] == expected
    assert upload.nights == [row.night for row in sleeper.nights]
    [(night,)] = connection.execute(
        "SELECT night FROM corrections WHERE sleeper = %s AND kind = 'delete'", [sleeper.name]
    )
    restore(connection, night)
    assert sleeper.nights[2].started_at == START + timedelta(days=1, hours=-9)
    assert "5 nights removed" in sleeper.undo(upload)
    assert sleeper.rows() == []


def test_a_deletion_does_not_pass_to_the_night_that_a_file_joins_when_it_is_read_anew(sleeper, file):
    pulse, oxygen = file("heart_rate", 0, 20), file("spo2", 60, 75)
    sleeper.replay(pulse)
    [night] = sleeper.replay(oxygen).nights
    correct(sleeper.connection, night, Change("delete"), "")
    assert "1 correction did not fit" in " ".join(sleeper.replay(oxygen, tz="Europe/Berlin").warnings)
    assert [row.summary.spo2_min for row in sleeper.nights] == [90]


def test_the_page_of_a_night_that_was_combined_leads_to_the_whole(site, sleeper, file):
    [part] = sleeper.replay(file("heart_rate", 0, 30)).nights
    [whole] = sleeper.replay(file("spo2", -5.2, 35)).nights
    with site.client(sleeper.account) as client:
        answer = client.get(f"/sleepers/{sleeper.name}/nights/{part}", follow_redirects=False)
    assert answer.headers["location"] == f"/sleepers/{sleeper.name}/nights/{whole}"


def test_a_correction_follows_its_night_through_combining_and_undoing(sleeper, file):
    pulse, oxygen = file("heart_rate", 0, 30), file("spo2", -5.2, 35)
    first = sleeper.replay(pulse)
    correct(sleeper.connection, sleeper.nights[0].night, Change("trim", end="23:20"), "")
    second = sleeper.replay(oxygen)
    [night] = sleeper.nights
    assert (night.ended_at.minute, night.summary.spo2_min is None) == (20, False)
    correct(sleeper.connection, night.night, Change("split", start="23:10"), "")
    sleeper.undo(second)
    assert [(row.ended_at.minute, row.summary.spo2_min) for row in sleeper.nights] == [(10, None), (20, None)]
    sleeper.undo(first)
    assert sleeper.rows() == []


def test_a_deleted_night_takes_in_no_file_and_is_erased_with_all_its_pieces(sleeper, file):
    pulse, oxygen, other = file("heart_rate", 0, 30), file("spo2", 5, 35), file("heart_rate", 2, 30, more=20)
    sleeper.replay(pulse), sleeper.replay(oxygen)
    with pytest.raises(SomnoError, match="heart rate differs"):
        sleeper.replay(other)
    correct(sleeper.connection, sleeper.nights[0].night, Change("delete"), "")
    with pytest.raises(SomnoError, match="deleted by hand"):
        sleeper.replay(oxygen)
    upload = sleeper.replay(other)
    assert sleeper.results == analyzed(other)
    sleeper.undo(upload)
    sleeper.connection.execute("UPDATE corrections SET made_at = '2025-03-02' WHERE sleeper = %s", [sleeper.name])
    erase_deleted(sleeper.connection)
    assert sleeper.rows() == []


def test_a_night_whose_samples_have_expired_stays_as_it_is_until_all_its_files_come_again(sleeper, file):
    pulse, around, inside = file("heart_rate", 0, 30), file("spo2", -5.2, 35), file("spo2", 5.2, 25)
    sleeper.replay(pulse)
    sleeper.expire()
    with pytest.raises(SomnoError, match="raw samples are no longer kept"):
        sleeper.replay(around)
    assert sleeper.results == analyzed(pulse)
    sleeper.replay(pulse)

    upload = sleeper.replay(around)
    sleeper.expire()
    sleeper.undo(upload)
    assert sleeper.results == analyzed(pulse)

    upload = sleeper.replay(pulse, inside)
    assert sleeper.results == analyzed(pulse, inside)
    sleeper.expire()
    assert "keeps the signals" in sleeper.undo(upload)
    assert sleeper.results == analyzed(pulse, inside)


def test_a_scoring_that_was_cut_off_is_made_up_for(sleeper, file, monkeypatch):
    pulse, oxygen = file("heart_rate", 0, 30), file("spo2", 5, 35)
    first, _ = sleeper.replay(pulse), sleeper.replay(oxygen)
    monkeypatch.setattr(cli, "score_again", lambda *_: None)
    sleeper.undo(first)
    assert sleeper.nights == []
    sleeper.connection.execute("UPDATE combined_nights SET revision = 1 WHERE sleeper = %s", [sleeper.name])
    eventually(lambda: sleeper.nights)
    assert sleeper.results == analyzed(oxygen)


@pytest.mark.server
def test_on_a_phone_files_are_combined_moved_and_undone_and_stay_so_after_a_restart(
    postgres, tmp_path, browser, file, monkeypatch
):
    monkeypatch.setattr(upload_queue, "NICENESS", os.nice(0) + 1)
    pulse, oxygen = file("heart_rate", 0, 30), file("spo2", -5.2, 35)
    with serving(postgres, tmp_path) as site:
        sleeper, url = Sleeper(site), site.services.installation.database
        sleeper.replay(pulse), sleeper.replay(oxygen, tz="America/Los_Angeles")
        mistake = sleeper.replay(file("temperature", 0, 30))
        tab = site.tab(browser, sleeper.account, viewport=PHONE)
        tab.set_default_timeout(60_000)
        tab.goto(f"/sleepers/{sleeper.name}/data")
        # In the account's zone, the oximeter's night ends on the next day.
        assert tab.locator("#uploads .chips").all_inner_texts() == ["Night ending Sat 1 Mar 2025"] * 3
        tab.set_input_files("[type=file]", oxygen)
        tab.click("text='Upload'")
        tab.wait_for_selector("#uploads li:first-child:has-text('replaces 1 night')")
        tab.click(f"#upload-{mistake.id} >> text=Undo")
        tab.click("text='Undo the upload'")
        tab.wait_for_selector("text=The upload is undone: 1 night scored again without it.")
        assert tab.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    with serving(postgres, tmp_path, url=url) as site:
        tab = site.tab(browser, sleeper.account, viewport=PHONE)
        tab.goto(f"/sleepers/{sleeper.name}/data")
        assert tab.locator("#uploads .badge").all_inner_texts() == ["Done", "Undone", "Replaced", "Done"]
        tab.click("#uploads .chips a")
        assert "oxygen" in tab.inner_text("main").lower()
        sleeper.connection = site.connection
        assert sleeper.results == analyzed(pulse, oxygen)


@pytest.mark.server
def test_on_kafka_a_file_waits_for_the_one_before_is_undone_and_keeps_a_correction(postgres, tmp_path, broker, file):
    pulse, oxygen = file("heart_rate", 0, 30), file("spo2", 0, 35)
    with serving(postgres, tmp_path, broker) as site:
        sleeper = Sleeper(site)
        first, _ = sleeper.replay(pulse), sleeper.replay(oxygen, "--wait")
        assert sleeper.results == analyzed(pulse, oxygen)
        assert site.client(sleeper.account).delete(upload_path(sleeper, first)).json()["scored_again"]
        assert sleeper.results == analyzed(oxygen)

        # A correction outlasts the worker's next scoring, which it does not change.
        api, path = site.client(sleeper.account), f"/api/sleepers/{sleeper.name}/nights/{sleeper.nights[0].night}"
        trim = api.post(f"{path}/corrections", json={"kind": "trim", "start": "23:05", "end": "23:29"}).json()
        sleeper.replay(pulse, "--wait")
        trimmed = api.get(path).json()["summary"]
        assert (trimmed["recorded_min"], trimmed["spo2_min"], trimmed["sensors"]) == (24, 90, ["heart_rate"])
        assert (api.delete(path).status_code, sleeper.nights) == (204, [])
        api.post(f"{path}/restore").raise_for_status()
        api.delete(f"{path}/corrections/{trim['id']}").raise_for_status()
        assert sleeper.results == analyzed(pulse, oxygen)
