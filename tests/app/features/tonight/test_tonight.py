import re
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import pytest
from playwright.sync_api import expect

from somno.core.queries.accounts import Account, add_account, link
from somno.core.queries.beds import Bed, find_bed, save_bed
from somno.core.queries.devices import Reading
from somno.features.alarm.schedule import local
from somno.features.devices.sensors import sensor_health
from somno.features.tonight import service
from somno.features.tonight.queries import LiveEpoch
from somno.features.tonight.stage import bouts
from somno.features.tonight.view import tonight
from somno_schemas.channels import Channel
from somno_schemas.clock import now_ms
from somno_schemas.wire import to_datetime
from tests.app.features.phone.rig import PHONE, rest, slide
from tests.app.features.tonight.bedside import Bedside
from tests.processes import eventually

NOW = to_datetime(1_800_000_000_000)


class Sleeper:
    def __init__(self, site, **fields):
        self.account = site.person(**fields)
        self.name, self.client = self.account.name, site.client(self.account)
        self.home = f"/sleepers/{self.name}"
        self.bed = f"{self.home}/beds/{self.name}"

    def html(self):
        return self.client.get(f"{self.home}/tonight").text

    def now(self):
        return self.client.get(f"/api{self.home}/tonight").json()[0]

    def warnings(self):
        return [each["kind"] for each in self.now()["warnings"]]

    def set(self, **form):
        return self.client.post(f"{self.bed}/alarms", data={"time": self.in_hours(5)} | form)

    def act(self, action, **more):
        return self.client.post(f"/api{self.bed}/actions", json={"action": action} | more)

    def in_hours(self, hours):
        return f"{local(now_ms() + hours * 3_600_000, self.account.zone):%H:%M}"


@pytest.fixture
def ann(site):
    return Sleeper(site, zone="Asia/Tokyo")


def test_an_alarm_set_on_the_page_is_confirmed_by_a_device_whose_samples_then_give_a_live_stage(site, ann):
    assert ann.warnings() == ["no_alarm", "no_sensor"]
    unit, at = Bedside(site, ann.name), ann.in_hours(5)
    assert ann.set(time=at, window_min="20", nap_min="", label="").status_code == 303
    assert ann.now()["alarms"][0]["next"]["deadline"].endswith(f"T{at}:00+09:00")
    assert "No device has confirmed" in ann.html()
    assert "`" not in ann.html()

    unit.answer("armed")
    eventually(lambda: "Confirmed by unit" in ann.html())
    unit.measure(minutes=15)
    eventually(lambda: (ann.now()["stage"] or {}).get("stage"))
    now = ann.now()
    assert now["warnings"] == []
    assert [(each["source"], each["health"]) for each in now["sensors"]] == [("unit.body", "sending")]
    assert set(now["stage"]["rests_on"]) == {"heart rate", "movement"}
    assert now["hypnogram"][-1]["stage"] == now["stage"]["stage"]
    assert "% sure" in ann.html()

    later = tonight(site.connection, find_bed(site.connection, ann.name), "UTC", now_ms() + 10 * 60_000)
    assert later.stage is None
    assert later.hypnogram
    assert [each.kind for each in later.warnings] == ["out_of_touch", "no_sensor"]

    assert ann.act("end_night").json()["tonight"]["stage"] is None


def test_a_revoked_device_no_longer_confirms_the_alarm(site, ann):
    ann.set()
    Bedside(site, ann.name).answer("armed")
    eventually(lambda: "unconfirmed" not in ann.warnings())
    ann.client.delete(f"/api{ann.bed}/devices/unit")
    assert "unconfirmed" in ann.warnings()


def test_pressing_skip_twice_skips_one_ring_and_warns_that_tomorrow_is_silent(ann):
    ann.set(weekdays=list("0123456"))
    alarm = ann.now()["alarms"][0]
    answers = [ann.act("skip", occurrence=alarm["next"]["occurrence"]).status_code for _ in range(2)]
    assert answers == [200, 400]
    assert ann.now()["alarms"][0]["next"]["in_min"] == pytest.approx(29 * 60, abs=3)
    opens = datetime.fromisoformat(ann.now()["alarms"][0]["next"]["deadline"]) - timedelta(minutes=30)
    assert f"Nothing will ring before {opens:%a} {opens.day} {opens:%b, %H:%M}." in ann.html()
    assert ann.client.post(f"{ann.bed}/actions", data={"action": "off", "alarm": alarm["number"]}).status_code == 303
    assert ann.now()["alarms"] == []


def test_a_weekly_alarm_skipped_twice_shows_its_next_date_and_each_skip_can_be_undone(ann):
    ann.set(weekdays=str(local(now_ms() + 5 * 3_600_000, ann.account.zone).weekday()))
    for _ in range(2):
        ann.act("skip", occurrence=ann.now()["alarms"][0]["next"]["occurrence"])
    [alarm], html = ann.now()["alarms"], ann.html()
    assert alarm["next"]["in_min"] == pytest.approx((14 * 24 + 5) * 60, abs=3)
    assert (html.count("Skipped on"), "No alarm is set" in html, "unconfirmed" in ann.warnings()) == (2, False, False)
    answers = [ann.act("unskip", occurrence=alarm["skipped"][1]["occurrence"]).status_code for _ in range(2)]
    assert answers == [200, 400]
    assert ann.now()["alarms"][0]["next"]["deadline"] == alarm["skipped"][1]["deadline"]


def test_a_program_edits_switches_and_deletes_an_alarm(site, ann):
    ann.set(label="work", weekdays=["0"])
    number = ann.now()["alarms"][0]["number"]
    changes = {"time": "06:10", "zone": "UTC", "sound": "beeps", "snooze_min": 5}
    [alarm] = ann.client.patch(f"/api{ann.bed}/alarms/{number}", json=changes).json()["tonight"]["alarms"]
    found = [alarm[key] for key in ("number", "at", "zone", "pinned", "sound", "snooze_min", "label", "weekdays")]
    assert found == [number, "06:10:00", "UTC", True, "beeps", 5, "work", [0]]
    assert ann.client.patch(f"/api{ann.bed}/alarms/{number}", json={"snooze_min": 0}).status_code == 400
    bob = Sleeper(site)
    assert bob.client.patch(f"/api{bob.bed}/alarms/{number}", json={"label": "his"}).status_code == 400
    for action, counts in (("off", [0, 1]), ("on", [1, 0]), ("delete", [0, 0])):
        now = ann.act(action, alarm=number).json()["tonight"]
        assert [len(now["alarms"]), len(now["alarms_off"])] == counts


def test_a_device_that_sends_no_status_is_taken_to_ring_until_it_has_fetched_the_change(site, ann):
    ann.set()
    unit = Bedside(site, ann.name)
    unit.answer("armed")
    eventually(lambda: "unconfirmed" not in ann.warnings())
    assert "unit has not confirmed the change" in ann.act("off").json()["words"]
    assert "nothing will ring" not in ann.html()
    eventually(lambda: not unit.armed())
    assert "nothing will ring" in ann.html()


def test_bedtime_is_worked_out_from_the_goal_and_reminded_of_if_asked(site):
    ann = Sleeper(site, goal_min=300)
    ann.set(time=(at := ann.in_hours(5.25)))
    bedtime = datetime.strptime(f"{at}Z", "%H:%M%z") - timedelta(hours=5)
    assert f"be asleep by {bedtime:%H:%M}" in ann.html()
    assert "Time for bed" not in ann.html()
    ann.set(time=at, reminder="true")
    assert "Time for bed" in ann.html()
    ann.act("start_night")
    assert "be asleep by" not in ann.html()


def test_the_form_edits_an_alarm_in_place_and_saves_only_what_was_changed(site, browser, ann):
    ann.client.post(
        f"/api{ann.bed}/alarms", json={"time": "07:00", "weekdays": [0, 4], "window_min": 25, "zone": "UTC"}
    )
    tab = site.tab(browser, ann.account)
    tab.goto(f"{ann.home}/tonight")
    tab.get_by_role("link", name="Edit").click()
    expect(tab.get_by_label("Wake me by")).to_have_value("07:00")
    number = ann.now()["alarms"][0]["number"]
    ann.client.patch(f"/api{ann.bed}/alarms/{number}", json={"label": "changed meanwhile"})
    tab.get_by_label("Wake me by").fill("06:10")
    tab.get_by_role("button", name="Save").click()
    expect(tab.locator(".alarm .big")).to_have_text(["06:10"])
    [alarm] = ann.now()["alarms"]
    assert [alarm[key] for key in ("weekdays", "window_min", "zone", "pinned")] == [[0, 4], 25, "UTC", True]
    assert alarm["label"] == "changed meanwhile"


def test_on_a_phone_dismissing_takes_a_slide_and_its_notice_goes(site, browser, ann):
    def ring():
        with ThreadPoolExecutor() as pool:
            pool.submit(ann.act, "test")
            unit.answer("rang")
        expect(tab.get_by_text("The alarm is ringing")).to_be_visible()

    unit, tab = Bedside(site, ann.name), site.tab(browser, ann.account, **PHONE)
    tab.goto(f"{ann.home}/tonight")
    ring()
    rest(tab)
    tab.get_by_role("button", name="Dismiss").tap()
    tab.get_by_role("button", name="Snooze").tap()
    expect(tab.get_by_role("heading", name="Snoozed until")).to_be_visible()
    tab.wait_for_load_state()
    slide(tab, "I am awake")
    expect(tab.get_by_text("The test is dismissed")).to_be_visible()
    eventually(lambda: not unit.armed())
    ring()
    expect(tab.get_by_text("The test is dismissed")).to_be_hidden(timeout=100)


def test_a_test_ring_is_snoozed_dismissed_and_listed(site, ann):
    unit = Bedside(site, ann.name)
    with ThreadPoolExecutor() as pool:
        asked = pool.submit(ann.act, "test")
        unit.answer("rang")
    assert asked.result().json()["words"] == "The test rang on unit."
    eventually(lambda: "The alarm is ringing" in ann.html())
    assert ann.act("snooze").json()["tonight"]["going"]["state"] == "snoozed"
    assert "nothing will ring" not in ann.html()
    assert ann.act("dismiss").json()["tonight"]["going"] is None
    assert "Rang on unit" in ann.html()
    assert ann.act("dismiss").json()["detail"] == "No alarm is ringing now."


def test_end_the_night_is_hidden_until_the_alarm_is_dismissed(site, ann):
    unit = Bedside(site, ann.name)
    ann.act("start_night")
    with ThreadPoolExecutor() as pool:
        pool.submit(ann.act, "test")
        unit.answer("rang")
    ann.act("snooze")
    assert "End the night" not in ann.html()
    ann.act("dismiss")
    assert "End the night" in ann.html()


def test_a_test_that_no_device_answers_is_withdrawn_and_shown_as_missed(ann, monkeypatch):
    monkeypatch.setattr(service, "TEST_TIMEOUT_S", 3)
    assert "No device rang" in ann.act("test").json()["detail"]
    assert ann.now()["going"] is None
    assert "Missed" in ann.html()


def test_a_nap_needs_no_time_and_is_not_cut_short_by_the_usual_window(ann):
    usual = re.search(r'<option value="(\d*)" selected>30 min', ann.html())[1]
    ann.set(time="", nap_min="20", window_min=usual)
    assert ann.now()["alarms"][0]["window_min"] == 0
    assert "A nap of 20 min" in ann.html()


def test_the_night_is_started_once_and_ended(ann):
    assert ann.act("start_night").json()["tonight"]["night_since"]
    assert "already" in ann.act("start_night").json()["words"]
    assert ann.act("end_night").json()["tonight"]["night_since"] is None


@pytest.mark.parametrize(
    "wrong",
    [{"time": ""}, {"time": "25:00"}, {"window_min": "nan"}, {"nap_min": "x"}, {"weekdays": "9"}, {"policy": "\0"}],
)
def test_a_refused_alarm_is_shown_again_as_typed(ann, wrong):
    answer = ann.set(label="Early train", **wrong)
    assert answer.status_code == 400
    assert 'value="Early train"' in answer.text
    assert ann.now()["alarms"] == []


def test_a_label_stays_text(ann):
    assert [ann.set(label=label).status_code for label in ("a\0b", "a\nb")] == [400, 400]
    ann.set(label="<b>'; DROP TABLE alarms")
    assert "&lt;b&gt;&#39;; DROP" in ann.html()


def test_another_sleepers_bed_and_alarm_are_out_of_reach_but_a_supervisor_may_act(site, ann):
    bob, carer = Sleeper(site), site.person(role="supervisor")
    link(site.connection, carer.name, ann.name)
    assert site.client(carer).post(f"/api{ann.bed}/alarms", json={"time": "07:00"}).status_code == 201
    assert bob.act("off", alarm=ann.now()["alarms"][0]["number"]).status_code == 400
    assert bob.client.get(f"{bob.home}/tonight?bed={ann.name}").status_code == 404
    assert len(ann.now()["alarms"]) == 1


def test_a_sleeper_without_a_bed_adds_one_but_never_takes_anothers(site, ann):
    add_account(site.connection, cat := Account("cat"))
    add_account(site.connection, Account("dan"))
    client = site.client(cat)
    assert "First, a bed" in client.get("/sleepers/cat/tonight").text
    for name in (ann.name, "dan", "", "a b", "a\0"):
        assert client.post("/sleepers/cat/beds", data={"bed_name": name}).status_code == 400
    assert find_bed(site.connection, ann.name).sleeper == ann.name
    assert client.post("/sleepers/cat/beds", data={"bed_name": "cat"}).status_code == 303
    assert client.post("/api/sleepers/cat/beds", json={"name": "cabin"}).json()["bed"] == "cabin"
    assert "/sleepers/cat/beds/cat/alarms" in client.get("/sleepers/cat/tonight?bed=cat").text


def test_a_bed_that_changes_hands_does_not_show_the_last_sleepers_stages(site, ann):
    Bedside(site, ann.name).measure(minutes=10)
    eventually(lambda: ann.now()["hypnogram"])
    save_bed(site.connection, bed := Bed(ann.name, site.person().name, "UTC"))
    seen = tonight(site.connection, bed, "UTC", now_ms())
    assert (seen.stage, seen.hypnogram) == (None, [])


@pytest.mark.parametrize(
    ("measured_min", "heard_min", "words"),
    [(1, 0, "Sending now."), (9, 9, "Nothing for 9 min."), (300, 0, "5 hours old"), (-20, 0, "20 min fast")],
)
def test_a_sensors_health_is_put_in_words(measured_min, heard_min, words):
    times = (NOW - timedelta(minutes=minutes) for minutes in (measured_min, heard_min))
    assert words in sensor_health([Reading("strap", Channel.RR, *times)], NOW)[0].words


def test_a_gap_in_the_night_so_far_stays_a_gap():
    stages = ["light", "light", None, "light", "deep"]
    epochs = [LiveEpoch(NOW + timedelta(seconds=30 * n), "present", each, None, []) for n, each in enumerate(stages)]
    found = [(each.stage, (each.end - each.start).seconds) for each in bouts(epochs, NOW.tzinfo)]
    assert found == [("light", 60), ("light", 30), ("deep", 30)]


def test_the_page_refreshes_around_a_half_filled_form_and_says_when_the_server_is_lost(site, browser, ann):
    ann.set()
    tab = site.tab(browser, ann.account)
    tab.goto(f"{ann.home}/tonight")
    tab.get_by_label("Wake me by").fill("06:10")
    tab.get_by_role("button", name="Switch off").focus()

    def refreshed(text):
        tab.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
        expect(tab.get_by_text(text)).to_be_visible(timeout=30_000)

    Bedside(site, ann.name).answer("armed")
    refreshed("Confirmed by unit")
    expect(tab.get_by_role("button", name="Switch off")).to_be_focused()
    expect(tab.get_by_label("Wake me by")).to_have_value("06:10")
    tab.context.set_offline(True)
    refreshed("lost the server")
    expect(tab.get_by_text("No night is being recorded")).to_be_hidden()
    tab.context.set_offline(False)
    refreshed("No night is being recorded")
    tab.get_by_role("button", name="Switch off").click()
    expect(tab.get_by_text("The alarm is off.")).to_be_visible()
