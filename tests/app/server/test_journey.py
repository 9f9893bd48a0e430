"""From the first run to retirement, in Chromium against a real `somno up`."""

import re

from playwright.sync_api import expect

from tests.app.features.phone.rig import PHONE
from tests.app.visitor import PASSWORD
from tests.processes import up

NIGHT = ["sleep-accel/heart_rate/46343_heartrate.txt", "sleep-accel/counts/46343_cleaned_counts.out"]
REPORT_VIOLATIONS = 'addEventListener("securitypolicyviolation", (it) => console.error(it.violatedDirective))'
MOST_TABS = 40
ZONE = "Pacific/Auckland"


def watched_tab(browser, complaints, **options):
    page = browser.new_context(timezone_id=ZONE, **options).new_page()
    page.add_init_script(REPORT_VIOLATIONS)
    page.on("console", lambda message: message.type == "error" and complaints.append((page.url, message.text)))
    page.on("pageerror", lambda error: complaints.append((page.url, error.message)))
    return page


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def link(page, name):
    return page.get_by_role("link", name=name, exact=True)


def tab_to(page, control):
    expect(control).to_be_visible()
    for _ in range(MOST_TABS):
        if control.evaluate("it => it === document.activeElement"):
            break
        page.keyboard.press("Tab")
    expect(control).to_be_focused()
    expect(control).not_to_have_css("outline-style", "none")


def enter(page, control):
    tab_to(page, control)
    page.keyboard.press("Enter")


def set_up(page, address):
    page.goto(address)
    expect(page.get_by_label("Time zone")).to_have_value(ZONE)
    page.locator("[name=name]").fill("admin")
    page.get_by_label("Password").fill(PASSWORD)
    button(page, "Create the administrator").click()
    expect(page.get_by_role("heading", name="Registration is closed")).to_be_visible()


def add_sleeper(page):
    """Returns the link with which the sleeper chooses a password."""
    page.locator("[name=name]").fill("sleeper")
    button(page, "Add").click()
    return page.locator("#password-link").inner_text()


def choose_password(page, address):
    page.goto(address)
    page.get_by_label("New password").fill(PASSWORD)
    button(page, "Save and log in").click()


def log_in(page):
    page.get_by_label("Name").fill("sleeper")
    page.get_by_label("Password").fill(PASSWORD)
    button(page, "Log in").click()


def log_out(page):
    page.locator(".menu summary").click()
    button(page, "Log out").click()
    expect(page.get_by_role("heading", name="Log in")).to_be_visible()


def upload_into_an_empty_list(page, files):
    link(page, "Nights").click()
    expect(page.get_by_role("heading", name="No nights yet")).to_be_visible()
    link(page, "Import a file").click()
    page.wait_for_load_state()
    page.locator("[type=file]").set_input_files(files)
    page.locator("#settings summary").click()
    page.locator("[name=start]").fill("2025-03-01T23:00")
    button(page, "Upload").click()
    expect(page.locator("#uploads li").first).to_have_attribute("data-state", "done")
    page.get_by_role("link", name="Night ending").click()


def read_the_night(page):
    expect(page.get_by_role("heading", name="Sunday 2 March 2025")).to_be_visible()
    for title in ("Stages", "Heart rate", "Movement"):
        lane = page.locator(".lane", has_text=title).first
        assert lane.locator("path").evaluate_all("all => all.some((it) => it.getBBox().width > 100)"), title
    score = int(re.search(r"\d+", page.locator(".headline .dial b").text_content())[0])
    parts = page.locator("section", has_text="How the score adds up").locator("li b").all_inner_texts()
    assert 0 < score <= 100
    assert abs(sum(map(float, parts)) - score) <= 0.6


def fill_in_the_diary(page):
    link(page, "Morning diary").click()
    button(page, "Rested").click()
    expect(button(page, "Rested")).to_have_attribute("aria-pressed", "true")
    page.get_by_text("Rate the night").click()
    expect(page.get_by_label("To bed")).to_have_value(re.compile(r"23:0\d"))
    page.get_by_text("Fairly well").click()
    button(page, "Save your answers").click()
    expect(page.locator(".dsqi")).to_contain_text("of 20 on the dSQI")


def set_an_alarm_by_keyboard(page):
    enter(page, link(page, "Tonight"))
    expect(page.get_by_text(f"before this time ({ZONE})")).to_be_visible()
    tab_to(page, page.get_by_label("Wake me by"))
    page.keyboard.type("0645A")
    enter(page, button(page, "Set alarm"))
    expect(page.locator(".alarm .big")).to_have_text("06:45")
    expect(page.locator(".alarm")).to_contain_text("Not confirmed yet")


def retire(page):
    page.locator("#person-sleeper summary").click()
    button(page, "Retire sleeper").click()
    agreed = page.locator("#person-sleeper").get_by_label("End their logins")
    expect(agreed).to_be_focused()
    agreed.check()
    button(page, "Retire sleeper").click()
    expect(button(page, "Reinstate sleeper")).to_be_visible()


def test_a_sleeper_is_added_uses_somno_and_is_retired(browser, data):
    complaints = []
    desk, phone = watched_tab(browser, complaints), watched_tab(browser, complaints, **PHONE)
    with up() as server:
        set_up(desk, server.says(r"http://\S+/setup/\S+")[0])
        choose_password(phone, add_sleeper(desk))
        log_out(phone)
        log_in(phone)
        upload_into_an_empty_list(phone, [data / each for each in NIGHT])
        read_the_night(phone)
        fill_in_the_diary(phone)
        set_an_alarm_by_keyboard(phone)
        log_out(phone)
        retire(desk)
        assert complaints == []
        log_in(phone)
        expect(phone.get_by_role("alert")).to_contain_text("password")
        phone.goto(f"{server.url}/sleepers/sleeper/nights")
        expect(phone.get_by_role("heading", name="Log in")).to_be_visible()
        assert "Traceback" not in server.stderr
    # Chromium notes the refused login's status on its console.
    assert [(url, "status of 4" in text) for url, text in complaints] == [(f"{server.url}/login", True)]
