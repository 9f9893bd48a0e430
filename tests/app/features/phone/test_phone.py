"""The phone page as it is used: real Chromium against a real `somno up`."""

import re
import time
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect

from somno_gateway.sound import FrontEnd
from somno_schemas.clock import now_ms
from tests.app.features.phone.rig import INSECURE_HOST, PHONE, Phone, launched, serving, snoring

RATE = 48_000
MESSAGES = "**/api/device/messages"
# Counts the chimes that play, and keeps the wake locks that were granted.
WATCH = """
    window.chimes = window.started = 0;
    const { start, stop } = AudioBufferSourceNode.prototype;
    AudioBufferSourceNode.prototype.start = function () { chimes += 1; started += 1; start.call(this); };
    AudioBufferSourceNode.prototype.stop = function (s) { chimes -= 1; stop.call(this, s); };
    window.locks = [];
    const request = navigator.wakeLock?.request.bind(navigator.wakeLock);
    if (request) navigator.wakeLock.request = async (type) => locks[locks.push(await request(type)) - 1];
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("home")) as server:
        yield server


@pytest.fixture(scope="module")
def browser(chromium, data, tmp_path_factory):
    microphone = tmp_path_factory.mktemp("microphone") / "snoring.wav"
    soundfile.write(microphone, snoring(data, RATE), RATE)
    with launched(chromium, f"--use-file-for-fake-audio-capture={microphone}") as browser:
        yield browser


@pytest.fixture
def phone(browser, server):
    with browser.new_context(**PHONE) as context:
        context.add_init_script(WATCH)
        phone = Phone(context, server)
        allow(phone, "audioCapture", "sensors", "wakeLockScreen")
        yield phone
        assert phone.errors == []


def allow(phone, *permissions):
    """Grants these, and refuses all others."""
    context = phone.devtools.send("Target.getTargetInfo")["targetInfo"]["browserContextId"]
    browser = phone.context.browser.new_browser_cdp_session()
    browser.send("Browser.grantPermissions", {"permissions": list(permissions), "browserContextId": context})


def values(blocks, channel):
    return np.concatenate([each.values for block in blocks for each in block.series if each.channel == channel])


def test_a_night_sends_motion_and_the_snores_levels_in_contiguous_blocks_by_the_servers_clock(phone, data):
    phone.context.add_init_script("const real = Date.now; Date.now = () => real() + 3_600_000")
    # The page's clock can be put wrong, but not the worklet's, so its messages are put wrong to match.
    phone.context.add_init_script("""
        const data = Object.getOwnPropertyDescriptor(MessageEvent.prototype, "data").get;
        Object.defineProperty(MessageEvent.prototype, "data", { get() {
            return { ...data.call(this), phoneMs: data.call(this).phoneMs + 3_600_000 };
        } });
    """)
    phone.fit_motion_sensors()
    phone.tilt(0, 0, 9.8)
    phone.pair()
    assert "#" not in phone.page.url
    began_ms = now_ms()
    phone.tap("Start")
    expect(phone.page.locator("#sensing")).to_contain_text("Tracking motion and sound")
    phone.tilt(4.9, 0, 8.5)
    phone.until(lambda: phone.page.evaluate("locks.length") == 1)
    phone.page.evaluate("locks[0].release()")
    phone.until(lambda: phone.page.evaluate("locks[1]?.released === false"))
    phone.until(phone.blocks)
    phone.stop()
    phone.until(lambda: len(phone.events()) == 2)

    assert "is 60 min ahead of Somno's" in phone.warnings()["wrong_clock"]
    (start, start_ms), (end, end_ms) = phone.events()
    blocks = phone.blocks()
    assert (start, end) == ("night_start", "night_end")
    assert began_ms - 2000 < start_ms < end_ms < now_ms() + 2000
    assert (blocks[0].from_ms, blocks[-1].to_ms) == (start_ms, end_ms)
    assert all(before.to_ms == after.from_ms for before, after in pairwise(blocks))
    assert {each.channel for block in blocks for each in block.series} == {"acceleration", "sound_db", "sound_bands"}
    motion = values(blocks, "acceleration").reshape(-1, 3)
    assert motion[0] == pytest.approx([0, 0, 1], abs=0.01)
    assert motion[-1] == pytest.approx([0.5, 0, 0.867], abs=0.01)
    assert phone.page.evaluate("!locks.at(-1).released"), "an alarm may yet be set elsewhere"

    # Any gain control or noise suppression would shift these. A busy machine drops audio, so frames are not paired.
    heard = values(blocks, "sound_db")
    played = FrontEnd(RATE).feed(snoring(data, RATE))[0].values[: len(heard)]
    assert np.percentile(heard, [50, 90]) == pytest.approx(np.percentile(played, [50, 90]), abs=2)


def test_what_is_measured_offline_outlives_a_reload_and_a_busy_server_and_a_suspension_is_reported(phone):
    phone.pair()
    phone.context.set_offline(True)
    phone.tap("Start")
    expect(phone.page.locator("#sensing")).to_contain_text("Tracking sound")
    phone.devtools.send("Debugger.enable")
    phone.devtools.send("Debugger.pause")
    time.sleep(5)
    phone.devtools.send("Debugger.disable")
    expect(phone.notices).to_contain_text("This page was suspended")
    expect(phone.notices).to_contain_text("No motion readings arrive")
    expect(phone.page.locator("#link")).to_have_text(re.compile(r"Offline · ([2-9]|\d\d) to send"))

    phone.page.reload()
    expect(phone.notices).to_contain_text("nothing is being tracked")
    phone.tap("Resume")
    expect(phone.page.locator("#sensing")).to_contain_text("Tracking sound")
    phone.stop()
    assert phone.blocks() == []
    refusals = [503, 429]

    def refuse(route):
        route.fulfill(status=refusals.pop(), headers={"Retry-After": "1"})

    phone.page.route(MESSAGES, refuse, times=len(refusals))
    phone.context.set_offline(False)
    phone.until(lambda: len(phone.events()) == 2)
    (_, start_ms), (_, end_ms) = phone.events()
    blocks = phone.blocks()
    assert refusals == []
    assert (blocks[0].from_ms, blocks[-1].to_ms) == (start_ms, end_ms)
    assert len(values(blocks[:1], "sound_db")) > 0


def test_with_the_server_down_it_reloads_rings_snoozes_and_is_dismissed_and_answers_later(phone, server):
    page, alarm = phone.page, phone.page.locator("#alarm")
    page.clock.install()
    phone.pair()
    deadline = (datetime.now(UTC) + timedelta(minutes=10)).replace(second=0, microsecond=0)
    server.run("alarm", "set", deadline.isoformat(), "--window", "0", "--label", "<b>Work</b>", "--bed", phone.bed)
    expect(alarm).to_contain_text(f"Alarm {deadline.hour}:{deadline:%M}")
    phone.until(lambda: phone.acks() == [(0, "armed")])
    server.stop()
    try:
        page.reload()
        expect(phone.notices).to_contain_text("cannot ring until you tap")
        page.clock.fast_forward("10:00")
        expect(alarm).to_have_text("<b>Work</b>")
        assert page.evaluate("chimes") == 0
        alarm.tap()
        phone.until(lambda: page.evaluate("chimes") == 1)

        phone.tap("Snooze")
        expect(alarm).to_contain_text("Snoozed until")
        page.clock.fast_forward("08:00")
        assert page.evaluate("chimes") == 0
        page.clock.fast_forward("01:00")
        phone.until(lambda: page.evaluate("chimes") == 1)
        phone.slide("Dismiss")
        assert page.evaluate("chimes") == 0
        page.reload()
        expect(alarm).to_have_text("No alarm set")
    finally:
        server.start()
    first, second = ["armed", "failed", "rang", "snoozed"], ["armed", "dismissed", "rang"]
    phone.until(lambda: len(phone.acks()) >= len(first + second))
    assert phone.acks() == [(0, event) for event in first] + [(1, event) for event in second]


def test_a_test_ring_is_acknowledged_and_ends_when_it_is_dismissed_elsewhere(phone, server):
    phone.pair()
    phone.page.locator("#time").tap()
    server.run("alarm", "test", "--bed", phone.bed)
    assert phone.page.evaluate("chimes") == 1
    server.run("alarm", "dismiss", "--bed", phone.bed)
    phone.until(lambda: phone.page.evaluate("chimes") == 0)


def test_refused_permissions_and_a_revoked_token_are_each_explained(phone, server):
    allow(phone)
    # As on iOS, which asks only during a tap.
    phone.context.add_init_script(
        "DeviceMotionEvent.requestPermission = async () => navigator.userActivation.isActive ? 'denied' : 'granted'"
    )
    phone.pair()
    phone.tap("Start")
    server.run("device", "revoke", phone.bed, "phone")
    for words in ["Motion was refused", "microphone was refused", "cannot keep the screen on", "Pair it again"]:
        expect(phone.notices).to_contain_text(words)


def test_start_is_refused_with_no_sensor_chosen_and_begins_no_night_with_none_that_works(phone):
    allow(phone)
    phone.pair()
    for sensor in ("Motion", "Sound levels"):
        phone.page.get_by_label(sensor).uncheck()
    phone.tap("Start")
    expect(phone.notices).to_contain_text("nothing to track")
    phone.page.get_by_label("Sound levels").check()
    phone.tap("Start")
    expect(phone.notices).to_contain_text("No night was started")
    expect(phone.notices).to_contain_text("microphone was refused")
    expect(phone.page.get_by_role("button", name="Start")).to_be_visible()
    assert phone.events() == []


def test_start_on_tonight_and_on_the_phone_is_one_night_whose_end_the_phone_learns(phone, server):
    phone.pair()
    server.run("night", "start", "--bed", phone.bed)
    phone.tap("Start")
    phone.until(phone.blocks)
    server.run("night", "end", "--bed", phone.bed)
    expect(phone.notices).to_contain_text("ended on another device")
    phone.tap("Start")
    expect(phone.notices).not_to_contain_text("ended on another device")
    phone.until(lambda: len(phone.events()) == 3)
    assert [kind for kind, _ in phone.events()] == ["night_start", "night_end", "night_start"]


def ring_a_test(phone):
    phone.page.locator("#time").tap()
    phone.alarm("test")


@pytest.mark.parametrize("down", [0.1, 0.9])
def test_a_double_tap_on_snooze_only_snoozes_and_only_a_whole_slide_dismisses(phone, down):
    phone.pair()
    ring_a_test(phone)
    phone.double_tap("Snooze", down)
    phone.double_tap("Dismiss")
    phone.slide("Dismiss", far=0.5)
    expect(phone.page.locator("#alarm")).to_contain_text("Snoozed until")
    phone.slide("Dismiss")
    expect(phone.page.locator("#alarm")).to_have_text("No alarm set")
    phone.until(lambda: (1, "dismissed") in phone.acks())
    assert phone.events() == []


def test_the_night_cannot_be_ended_while_an_alarm_is_snoozed(phone):
    phone.pair()
    phone.tap("Start")
    end = phone.page.get_by_role("button", name="End the night")
    expect(end).to_be_visible()
    phone.alarm("test")
    phone.tap("Snooze")
    expect(phone.page.locator("#alarm")).to_contain_text("Snoozed until")
    expect(end).to_be_hidden()
    phone.slide("Dismiss")
    expect(end).to_be_visible()


def test_a_tap_meant_for_a_control_that_has_just_gone_does_nothing(phone):
    phone.pair()
    ring_a_test(phone)
    box = phone.page.get_by_role("button", name="Dismiss").bounding_box()
    phone.page.get_by_role("button", name="Dismiss").press("Enter")
    phone.page.touchscreen.tap(x := box["x"] + box["width"] / 2, y := box["y"] + box["height"] / 2)
    assert phone.page.evaluate(f"document.elementFromPoint({x}, {y}).id") == "start"
    phone.alarm("set", in_minutes(300))
    expect(phone.page.locator("#alarm")).to_contain_text("Alarm by")
    assert phone.events() == []
    expect(phone.page.get_by_role("button", name="Start")).to_be_visible()


def in_minutes(minutes):
    return (datetime.now(UTC) + timedelta(minutes=minutes)).replace(second=0, microsecond=0).isoformat()


def test_inside_the_window_i_am_awake_ends_that_ring_alone(phone):
    phone.pair()
    phone.alarm("set", in_minutes(20))
    phone.alarm("set", in_minutes(200), "--label", "later")
    phone.slide("I am awake")
    expect(phone.page.locator("#alarm-detail")).to_contain_text("later")
    expect(phone.page.get_by_role("button", name="I am awake")).to_be_hidden()
    phone.until(lambda: [each.label for each in phone.tonight().alarms] == ["later"])


def test_it_reminds_of_bedtime_once(phone):
    phone.pair()
    phone.page.locator("#time").tap()
    phone.alarm("set", deadline := in_minutes(8 * 60 + 10), "--reminder")
    bedtime = datetime.fromisoformat(deadline) - timedelta(hours=8)
    expect(phone.page.locator("#bedtime")).to_have_text(f"Time for bed: be asleep by {bedtime.hour}:{bedtime:%M}")
    phone.until(lambda: phone.tonight().alarms[0].next.confirmed_by)
    assert phone.page.evaluate("started") == 1


def test_tonight_says_what_a_reloaded_a_newly_paired_and_an_offline_phone_will_do(phone, server):
    def confirmed():
        return phone.tonight().alarms[0].next.confirmed_by == [each.name for each in phone.tonight().units] != []

    phone.pair()
    phone.page.locator("#time").tap()
    phone.alarm("set", in_minutes(300))
    phone.until(confirmed)
    phone.page.reload()
    phone.until(lambda: "until you tap" in phone.warnings().get("cannot_ring", ""))
    assert not confirmed()

    with phone.page.expect_event("load"):
        phone.page.evaluate("(link) => { location = link }", phone.link())
    expect(phone.page.locator("#link")).to_have_text("Connected")
    phone.page.locator("#time").tap()
    phone.until(confirmed)
    assert [unit.name for unit in phone.tonight().units] == ["phone-2"]

    phone.context.set_offline(True)
    assert "phone-2 has not confirmed the change" in phone.alarm("off")
    assert "still rings" in phone.warnings()["still_rings"]
    assert phone.warnings()["no_alarm"] == "No alarm is set."
    phone.context.set_offline(False)
    phone.until(lambda: "nothing will ring" in phone.warnings()["no_alarm"])

    phone.alarm("on")
    phone.until(confirmed)
    phone.page.evaluate("Object.defineProperty(document, 'hidden', { value: true })")
    phone.until(lambda: "closed or not in front" in phone.warnings().get("cannot_ring", ""))


def test_an_insecure_origin_explains_https_and_leaves_the_code_good_for_one_use(phone, browser):
    link = phone.link()
    phone.page.goto(link.replace("127.0.0.1", INSECURE_HOST))
    expect(phone.page.get_by_role("heading")).to_have_text("This page needs HTTPS")
    expect(phone.page.get_by_role("link")).to_have_attribute("href", "/somno-ca.crt")
    phone.page.goto(link)
    expect(phone.page.locator("#who")).to_have_text(f"Bed {phone.bed}")
    with browser.new_context(**PHONE) as other:
        page = other.new_page()
        page.goto(link)
        expect(page.get_by_role("alert")).to_contain_text("has been used or has expired")


def test_a_second_tab_takes_over_so_that_nothing_rings_twice(phone, server):
    phone.pair()
    second = phone.context.new_page()
    second.goto(f"{server.url}/phone")
    expect(second.get_by_role("button", name="Start")).to_be_visible()
    expect(phone.page.get_by_role("heading")).to_have_text("Somno is open in another tab")
