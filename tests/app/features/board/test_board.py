"""The board, Tonight's live figures, the handover and the staff's notes."""

import re
from datetime import UTC, datetime, timedelta

from msgspec.structs import replace
from playwright.sync_api import expect

from somno.core.queries.accounts import link
from somno.core.queries.beds import save_alert_rules
from somno.core.queries.logins import create_login, revoke_logins
from somno.core.web.rules import LOGIN_COOKIE
from somno.features.alerts.queries import add_past_alerts, find_alert
from somno.features.alerts.states import Alert, Event, step
from somno.features.board.handover import current_day
from somno_schemas.alerts import AlertRules
from tests.app.features.board.beds import ago, raise_alert, report, resident
from tests.app.history import store_night

# Counts the sounds that are playing. Headless browsers differ in whether they want a tap, so this one does.
# Its clock moves only when the test says so.
SOUNDS = """
window.sounding = 0;
const { start, stop } = AudioBufferSourceNode.prototype;
AudioBufferSourceNode.prototype.start = function () { window.sounding++; start.call(this); };
AudioBufferSourceNode.prototype.stop = function () { window.sounding--; stop.call(this); };
addEventListener("click", () => (window.tapped = true), true);
const state = Object.getOwnPropertyDescriptor(BaseAudioContext.prototype, "state").get;
Object.defineProperty(AudioContext.prototype, "state", {
  get() { return window.tapped ? state.call(this) : "suspended"; },
});
navigator.wakeLock.request = async () => (window.awake = { released: false });
window.nowMs = Date.now();
Date.now = () => window.nowMs;
"""


def test_the_worst_come_first_nothing_old_is_current_and_tonight_agrees(site, nurse):
    resident(site, nurse, "a10")
    resident(site, nurse, "a9", ["wake"])
    resident(site, nurse, "empty", in_bed=False)
    resident(site, nurse, "dead-mat", mat_s=600, in_bed=False)
    resident(site, nurse, "dead-probe", oximeter_s=100, spo2=70)
    resident(site, nurse, "stalled", status_s=100)
    resident(site, nurse, "dead", oximeter_s=100, mat_s=100)
    resident(site, nurse, "no-rule", pulse=143)
    resident(site, nurse, "seen")
    resident(site, nurse, "stopped")
    raise_alert(site, "stopped", "pipeline_stopped")
    resident(site, nurse, "urgent", spo2=78)
    resident(site, nurse, "old-stage", ended=ago(100))
    raise_alert(site, "seen", "low_spo2", state="acknowledged")
    raise_alert(site, "urgent", "low_spo2", value=78)
    raise_alert(site, site.person("stranger").name, "low_pulse")
    client = site.client(nurse)

    beds = {each["bed"]: each for each in client.get("/api/board").json()["beds"]}
    shown = [
        (bed, *(it[key] for key in ("state", "in_bed", "pulse", "breath_rate", "spo2"))) for bed, it in beds.items()
    ]
    assert shown == [
        ("urgent", "asleep", True, 58, 14, 78),
        ("stopped", "delayed", None, None, None, None),
        ("seen", "asleep", True, 58, 14, 96),
        ("no-rule", "asleep", True, 143, 14, 96),
        ("dead", "no_signal", None, None, None, None),
        ("stalled", "delayed", None, None, None, None),
        ("dead-mat", "asleep", None, 58, 14, 96),
        ("dead-probe", "asleep", True, None, 14, None),
        ("empty", "out_of_bed", False, 58, None, 96),
        ("a9", "awake", True, 58, 14, 96),
        ("a10", "asleep", True, 58, 14, 96),
        ("old-stage", "in_bed", True, 58, None, 96),
    ]
    assert [(it["source"], it["silent"]) for it in beds["dead-mat"]["sensors"]] == [("mat", True), ("oximeter", False)]
    assert "stranger" not in client.get("/board").text
    landing = client.get("/", follow_redirects=True).text
    assert all(words in landing for words in ('href="/board"', "3 open alerts", "Low oxygen (78%)"))

    pages = {bed: client.get(f"/sleepers/{bed}/tonight").text for bed in ("a10", "urgent", "no-rule", "empty", "dead")}
    headlines = [re.search(r'<p class="big[^>]*>(.*?)<', page)[1] for page in pages.values()]
    assert headlines == ["REM sleep", "Needs attention", "Needs attention", "Out of bed", "No signal"]
    assert all(words in pages["urgent"] for words in ("Low oxygen (78%)", "Acknowledge", "<dd>58</dd>"))
    [tonight] = client.get("/api/sleepers/empty/tonight").json()
    assert (tonight["stage"], tonight["live"]["since"]) == (None, beds["empty"]["since"])


def test_the_handover_has_a_line_for_a_finished_an_open_and_a_missing_night(site, nurse):
    morning = datetime(2025, 3, 2, 6, tzinfo=UTC)
    night = ["out_of_bed", *["light"] * 20, "out_of_bed", "no_signal", "out_of_bed", "wake", "deep", "out_of_bed"]
    resident(site, nurse, "h10", night, ended=morning)
    for name in ("h2", "h3"):
        link(site.connection, nurse.name, (person := site.person(name)).name)
    stored = store_night(site.connection, person, morning - timedelta(hours=3), hours=2)
    raise_alert(site, "h10", "out_of_bed", since=morning)
    raise_alert(site, "h10", "low_pulse", since=morning - timedelta(days=2), ended_at=morning - timedelta(days=1))
    client = site.client(nurse)

    missing, finished, still_open = client.get("/api/handover?day=2025-03-02").json()["residents"]
    assert (missing["sleeper"], missing["sleeps"]) == ("h2", [])
    assert [it["sleep_min"] for it in finished["sleeps"]] == [stored.summary.total_sleep_min]
    [sleep] = still_open["sleeps"]
    assert [sleep[key] for key in ("is_open", "sleep_min", "bed_exits", "no_signal_min")] == [True, 10.5, 1, 0.5]
    assert [it["kind"] for it in still_open["alerts"]] == ["out_of_bed"]
    page = client.get("/handover?day=2025-03-02").text
    assert all(words in page for words in ("Nothing recorded", "so far", "Out since 05:59", "not acknowledged"))
    assert [it["sleeps"] for it in client.get("/api/handover?day=2025-03-03").json()["residents"]] == [[], [], []]
    assert "there is no handover" in client.get("/api/handover?day=0001-01-01").json()["detail"]
    assert [current_day(morning.replace(hour=hour)).day for hour in (0, 17, 18)] == [2, 2, 3]


def test_the_handover_does_not_pass_a_rule_that_was_switched_off_for_a_recovery(site, nurse):
    morning = datetime(2025, 3, 2, 6, tzinfo=UTC)
    resident(site, nurse, "cut-short")
    times = dict.fromkeys(("since", "raised_at", "calling_since", "called_at"), morning)
    lasting = Alert(bed="cut-short", sleeper="cut-short", kind="low_spo2", **times)
    over, _ = step(replace(lasting, kind="low_pulse"), Event("over", morning + timedelta(minutes=2)))
    rule_off = Event("withdraw", morning + timedelta(minutes=5), outcome="rule_off")
    add_past_alerts(site.connection, [step(alert, rule_off)[0] for alert in (lasting, over)])
    page = site.client(nurse).get("/handover?day=2025-03-02").text
    assert re.findall(r"06:00–(06:0.)(?:, when <strong>(.*?)<)?", page) == [
        ("06:05", "its rule was switched off"),
        ("06:02", ""),
    ]
    assert "Alerts are off" in page


def test_the_handover_shows_an_afternoons_open_sleep_only_if_there_is_no_night(site, nurse):
    afternoon = datetime(2025, 3, 2, 15, tzinfo=UTC)
    resident(site, nurse, "n1", ended=afternoon)
    store_night(site.connection, resident(site, nurse, "n2", ended=afternoon), afternoon.replace(hour=3), hours=2)
    lines = site.client(nurse).get("/api/handover?day=2025-03-02").json()["residents"]
    assert [[sleep["is_open"] for sleep in line["sleeps"]] for line in lines] == [[True], [False]]


def test_a_nurses_own_bed_is_no_residents_until_it_is_used(site):
    client = site.client(nurse := site.person("own-nurse", role="supervisor"))

    def listed():
        beds, lines = client.get("/api/board").json()["beds"], client.get("/api/handover").json()["residents"]
        return [sorted(each["sleeper"] for each in rows) for rows in (beds, lines)]

    assert listed() == [["own-nurse"]] * 2
    resident(site, nurse, "own-resident")
    assert listed() == [["own-resident"]] * 2
    save_alert_rules(site.connection, nurse.name, AlertRules(spo2_below=88))
    assert listed() == [["own-nurse", "own-resident"]] * 2


def test_a_small_wards_board_is_large_and_is_not_calm_while_a_bed_is_in_trouble(site, nurse, browser):
    for number in range(10):
        resident(site, nurse, f"s{number}")
    page = site.tab(browser, nurse, viewport={"width": 1920, "height": 1080})
    page.goto("/board")
    headline = page.locator(".summary strong")
    expect(headline).to_have_text("No new alert")
    raise_alert(site, "s1", "low_spo2", state="acknowledged")
    report(site, "s2", pulse=143)
    page.reload()
    expect(headline).to_have_text("2 to watch")
    assert page.locator("#bed-s1").bounding_box()["width"] > 1920 / 6
    assert page.evaluate("document.documentElement.scrollHeight <= innerHeight")
    with page.expect_popup() as opened:
        page.locator("#bed-s2").get_by_role("link", name="Alerts off").click()
    expect(opened.value.get_by_text("Rules for the bed “s2”")).to_be_visible()


def test_a_double_tap_acknowledges_one_alert_even_after_a_banner_has_moved_the_beds(site, nurse, browser):
    for name in ("d1", "d2"):
        resident(site, nurse, name)
    first, second = (raise_alert(site, name, "low_spo2", since=ago(60 - n)) for n, name in enumerate(("d1", "d2")))
    page = site.tab(browser, nurse, viewport={"width": 390, "height": 844})
    page.add_init_script(SOUNDS)
    page.goto("/board")
    page.get_by_role("button", name="This page cannot sound").click()
    expect(page.locator("#mute")).to_be_hidden()
    page.evaluate("window.nowMs += 1600")
    place = page.locator(f"#acknowledge-{first}").bounding_box()
    page.mouse.click(place["x"] + 20, place["y"] + 5)
    expect(page.locator(f"#acknowledge-{first}")).to_be_hidden()
    assert page.locator(f"#acknowledge-{second}").bounding_box() == place
    page.evaluate("window.nowMs += 800")
    page.mouse.click(place["x"] + 20, place["y"] + 5)
    expect(page.locator("#said")).to_contain_text(re.compile("Acknowledged: d1.*did nothing"))
    assert find_alert(site.connection, second).state == "raised"


def test_a_bed_with_rules_and_no_sensor_is_one_to_watch(site, nurse):
    link(site.connection, nurse.name, site.person("moved").name)
    assert "No new alert" in site.client(nurse).get("/board").text
    save_alert_rules(site.connection, "moved", AlertRules(spo2_below=88))
    board = site.client(nurse).get("/board").text
    assert "1 to watch" in board
    assert 'href="/sleepers/moved/alerts?bed=moved"' in board


def test_a_note_is_stored_once_and_is_its_sleepers_to_see_export_and_erase(site, nurse):
    sleeper, colleague = resident(site, nurse, "noted"), site.person(role="supervisor")
    link(site.connection, colleague.name, "noted")
    client, own, path = site.client(nurse), site.client(sleeper), "/api/sleepers/noted/notes"
    [note, again] = (client.post(path, json={"text": " Asked for <water> "}).json() for _ in range(2))
    assert note == again
    assert [client.post(path, json={"text": text}).status_code for text in (" ", "x" * 501, "\0")] == [400] * 3
    sent = client.post("/sleepers/noted/notes", data={"text": "Turned", "handover": "true"})
    assert sent.headers["location"] == "/handover#line-noted"
    for page in (site.client(colleague).get("/handover"), own.get("/sleepers/noted/notes")):
        assert all(words in page.text for words in ("Asked for &lt;water&gt;", "Turned", "Nia Okafor"))
    assert len(own.get("/api/sleepers/noted/export").json()["staff_notes"]) == 2

    assert site.client(colleague).delete(f"{path}/{note['id']}").status_code == 403
    site.client(colleague).delete(f"/api/sleepers/{colleague.name}/notes/{note['id']}")
    assert len(own.get(path).json()) == 2
    assert [own.delete(f"{path}/{note['id']}").status_code for _ in range(2)] == [204, 204]
    assert [each["text"] for each in own.get(path).json()] == ["Turned"]


def test_a_wall_screen_sounds_for_an_alert_and_for_a_lost_server_or_login(site, nurse, browser):
    for number in range(1, 41):
        resident(site, nurse, f"w{number}", full_name="Margaret Featherstone-Haugh")
    first = raise_alert(site, "w7", "out_of_bed")
    page = site.tab(browser, nurse, viewport={"width": 1920, "height": 1080})
    page.add_init_script(SOUNDS)
    page.goto("/board")

    def sounds(count):
        page.wait_for_function("count => window.sounding === count", arg=count)

    def skip(seconds):
        page.evaluate("ms => window.nowMs += ms", seconds * 1000)

    page.get_by_role("button", name="This page cannot sound").click()
    expect(page.locator("#mute")).to_be_hidden()
    sounds(1)
    assert page.evaluate("window.awake && document.documentElement.scrollHeight <= innerHeight")

    # A worse alert takes the first one's place under the finger.
    place = page.locator(f"#acknowledge-{first}").bounding_box()
    second = raise_alert(site, "w30", "low_spo2", value=80)
    skip(3)
    expect(page.locator(f"#acknowledge-{second}")).to_be_visible()
    assert page.locator(f"#acknowledge-{second}").bounding_box() == place
    page.mouse.click(place["x"] + 20, place["y"] + 10)
    expect(page.locator("#said")).to_contain_text("just moved")
    assert find_alert(site.connection, second).state == "raised"
    for alert in (second, first):
        skip(1.6)
        sounds(1)
        page.locator(f"#acknowledge-{alert}").click()
        expect(page.locator(f"#alert-{alert}")).to_contain_text(f"acknowledged by {nurse.name}")
    sounds(0)

    page.route("**/board/live", lambda route: route.abort())
    skip(11)
    expect(page.get_by_text("It has lost the server")).to_be_visible()
    expect(page.locator("#bed-w1 .vitals")).to_be_hidden()
    sounds(1)
    report(site, "w1", pulse=71)
    page.unroute("**/board/live")
    skip(3)
    expect(page.locator("#bed-w1 .vitals")).to_contain_text("71")
    sounds(0)

    revoke_logins(site.connection, nurse.name)
    skip(3)
    expect(page.get_by_text("You are logged out")).to_be_visible()
    sounds(1)
    page.context.add_cookies(
        [{"name": LOGIN_COOKIE, "value": create_login(site.connection, nurse.name), "url": site.url}]
    )
    skip(3)
    sounds(0)
    page.locator("#note-on-w1").click()
    page.locator("#note-text").fill("Slept through")
    page.get_by_role("button", name="Save").click()
    expect(page.locator("#said")).to_contain_text("is saved")
    assert [each["text"] for each in site.client(nurse).get("/api/sleepers/w1/notes").json()] == ["Slept through"]
