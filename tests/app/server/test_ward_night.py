"""A ward's night from the sensors to the nurse's board: every kind of alert, once, through a stop and a restart."""

import signal
import threading
from collections import Counter
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import timedelta
from urllib.parse import urlsplit

import msgspec
import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.ward import KINDS, Episode, SimulatedBed, rules
from somno.core.queries.devices import add_device
from somno.core.queries.groups import insert_group, insert_member
from somno.features.alerts import watch
from somno.features.alerts.wording import TITLES
from somno.features.notifications.service import set_receiver
from somno_gateway.client.http import HttpClient
from somno_gateway.nights import RecordedNight
from somno_gateway.recording import Recording, Signal, blocks
from somno_schemas.alerts import STATUS_EVERY_MS
from somno_schemas.channels import Channel
from somno_schemas.clock import MINUTE_MS, now_ms
from somno_schemas.errors import UnreachableError
from tests.app.features.automation.receivers import Receiver
from tests.app.site import serving
from tests.processes import eventually, settings, started

FOR_S = 2
# A bed is named for its kind of alert, or for what else is special about it.
WARD = (*KINDS, "dead-mat", "past", "unseen")
ELSEWHERE = "elsewhere"


class Gateways:
    """Each bed's gateway, which sends every second and keeps what the server has not taken."""

    def __init__(self, site, home):
        self.beds, self._waiting, self._closing, self.sending = {}, {}, threading.Event(), threading.Lock()
        tokens = {name: add_device(site.connection, name, "gateway") for name in (*WARD, ELSEWHERE)}
        self.clients = {name: HttpClient(site.url, token, home) for name, token in tokens.items()}
        self._sender = threading.Thread(target=self._send_loop, daemon=True)

    def start(self, start_ms, episodes):
        for name in self.clients:
            bed = self.beds[name] = SimulatedBed(name, start_ms, ["oximeter"] * (name == "sensor_silent"), 1000, 0)
            bed.episodes += episodes.get(name, [])
        self._sender.start()

    def close(self):
        self._closing.set()
        if self._sender.is_alive():
            self._sender.join()
        for client in self.clients.values():
            client.close()

    def _send_loop(self):
        while not self._closing.wait(0.25):
            for name, bed in self.beds.items():
                self._waiting[name] = self._waiting.get(name, []) + bed.due(now_ms())
                with self.sending, suppress(UnreachableError):
                    self.clients[name].publish(self._waiting[name])
                    self._waiting[name] = []


@pytest.fixture
def embedded(postgres_url):
    """The broker, the database, and a way to stop the pipeline while the server goes on answering."""

    @contextmanager
    def stopped(connection):
        with connection.transaction():
            connection.execute("LOCK TABLE bed_status IN EXCLUSIVE MODE")
            yield

    return None, postgres_url, stopped


@pytest.fixture
def on_kafka(broker, timescale_url):
    @contextmanager
    def stopped(_connection):
        worker.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            worker.process.send_signal(signal.SIGCONT)

    with started("worker", env=settings(broker, timescale_url)) as worker:
        yield broker, timescale_url, stopped


def test_a_wards_night_embedded(browser, embedded, tmp_path, monkeypatch):
    run_night(browser, *embedded, tmp_path, monkeypatch)


def test_a_wards_night_on_kafka(browser, on_kafka, tmp_path, monkeypatch):
    run_night(browser, *on_kafka, tmp_path, monkeypatch)


def run_night(browser, broker, url, stopped, home, monkeypatch):
    with ExitStack() as stack:
        server = stack.enter_context(ExitStack())
        site = server.enter_context(serving(None, home, broker, url, workers=0))
        receiver = stack.enter_context(closing(Receiver()))
        nurse, other_nurse = staff(site, "east", WARD), staff(site, "west", [ELSEWHERE])
        set_receiver(site.connection, nurse.name, "webhook", receiver.url, None)
        board, other_board = (stack.enter_context(closing(site.tab(browser, each))) for each in (nurse, other_nurse))
        for page in (board, other_board):
            page.goto("/board")
        gateways = stack.enter_context(closing(Gateways(site, home)))
        judged = "SELECT FROM bed_status WHERE message -> 'rules' <> 'null'"
        eventually(lambda: site.connection.execute(judged).rowcount == len(WARD) + 1)

        # Each kind from the night's first seconds, before any epoch, and a bed whose trouble is all in the past.
        gateways.clients["past"].publish(low_oxygen_in_the_past("past"))
        begin_ms = now_ms() + 2000
        episodes = {kind: [Episode(kind, begin_ms)] for kind in KINDS}
        episodes["dead-mat"] = [Episode("sensor_silent", begin_ms, sensor="mat"), Episode("low_spo2", begin_ms + 5000)]
        gateways.start(begin_ms - 2000, episodes)
        expected = [*((kind, kind) for kind in KINDS), ("dead-mat", "low_spo2")]
        for bed, kind in expected:
            expect(button(board, bed, kind)).to_be_visible()
        assert "(6) ALERT" in board.title()

        # The other nurse neither sees nor acknowledges any of it.
        with site.client(nurse) as client, site.client(other_nurse) as other:
            assert other.get("/api/alerts").json() == {"alerts": [], "ended": []}
            assert [each["bed"] for each in other.get("/api/board").json()["beds"]] == [ELSEWHERE]
            for alert in client.get("/api/alerts").json()["alerts"]:
                assert other.post(f"/api/alerts/{alert['id']}/acknowledge").status_code == 404
        other_board.reload()
        expect(other_board.locator(".tile h2")).to_have_text([ELSEWHERE])
        expect(other_board.locator(".tile .alert")).to_have_count(0)
        other_board.close()

        # One is left to wait through the restart.
        for kind in KINDS:
            acknowledge(board, kind, kind)

        # The pipeline stops. Its real limits would take a minute, so they are cut to just over a status's interval.
        with monkeypatch.context() as patch:
            patch.setattr(watch, "STOPPED_AFTER_MS", 0)
            patch.setattr(watch, "TOGETHER_MS", 0)
            with stopped(site.connection):
                patch.setattr(watch, "FRESH", timedelta(milliseconds=STATUS_EVERY_MS + 2000))
                for bed in WARD:
                    expect(button(board, bed, "pipeline_stopped")).to_be_visible()
                acknowledge(board, "past", "pipeline_stopped")
                expect(board.locator(".acknowledge")).to_have_count(1)
                patch.undo()
        expected += [(bed, "pipeline_stopped") for bed in WARD]
        eventually(lambda: told(receiver) == Counter(expected))

        # The board loses the server. Trouble that begins meanwhile is raised once it is back.
        expect(board.locator("#lost")).to_be_hidden()
        with gateways.sending:  # unlike a process, this server would leave a last connection hanging
            server.close()
        gateways.beds["unseen"].episodes.append(Episode("high_pulse", now_ms()))
        board.evaluate("{ const now = Date.now; Date.now = () => now() + 7000; }")  # most of the 10 s that it waits
        expect(board.locator("#lost")).to_contain_text("It has lost the server")
        expect(board.locator("#lost")).to_be_visible()
        site = server.enter_context(serving(None, home, broker, url, urlsplit(site.url).port, workers=0))
        expect(board.locator("#lost")).to_be_hidden()
        acknowledge(board, "dead-mat", "low_spo2")
        acknowledge(board, "unseen", "high_pulse")
        expected.append(("unseen", "high_pulse"))
        expect(board.locator(".tile .alert.acknowledged")).to_have_count(len(KINDS) + 2)
        expect(board.locator(".acknowledge")).to_have_count(0)

        # Each was raised once, told once and seen by the nurse. The replay and the backlog are stored, and raised none.
        query = "SELECT bed, kind, acknowledged_by FROM alerts WHERE bed <> %s"
        assert sorted(site.connection.execute(query, [ELSEWHERE])) == sorted((*each, nurse.name) for each in expected)
        eventually(lambda: told(receiver) == Counter(expected))
        assert ELSEWHERE not in {each["bed"] for each in receiver.bodies}
        query = "SELECT DISTINCT feed FROM samples WHERE time < now() - interval '3 minutes'"
        assert site.connection.execute(query).rowcount == 2


def staff(site, group, beds):
    """A nurse, with a group of residents whose rules the nurse has set."""
    nurse = site.person(f"{group}-nurse", role="supervisor")
    site.connection.execute("DELETE FROM beds WHERE bed = %s", [nurse.name])
    insert_group(site.connection, group)
    insert_member(site.connection, group, "staff", nurse.name)
    with site.client(nurse) as client:
        for bed in beds:
            insert_member(site.connection, group, "sleepers", site.person(bed).name)
            # On the other beds, the stop and the restart would be silences too.
            given = msgspec.to_builtins(rules(FOR_S, FOR_S if bed == "sensor_silent" else None))
            client.put(f"/api/sleepers/{bed}/beds/{bed}/alert-rules", json=given).raise_for_status()
    return nurse


def low_oxygen_in_the_past(bed):
    """A replay that ends just now, and a backlog on the live track that ended five minutes ago."""
    times_ms = np.arange(now_ms() - 6 * MINUTE_MS, now_ms(), 1000)
    recording = Recording("oximeter", [Signal(Channel.SPO2, times_ms, np.full((len(times_ms), 1), 75.0))])
    start_ms, end_ms = int(times_ms[0]), int(times_ms[-1])
    yield from RecordedNight(start_ms, end_ms, [recording]).messages(bed, bed, "UTC", revision=1)
    yield from blocks(f"bed/{bed}", recording, start_ms, start_ms + MINUTE_MS)


def button(board, bed, kind):
    return board.get_by_role("button", name=f"Acknowledge {bed}: {TITLES[kind]}")


def acknowledge(board, bed, kind):
    """By the keyboard, since the board refuses a tap just after its beds have moved."""
    button(board, bed, kind).press("Enter")
    expect(board.locator(f"#bed-{bed} .alert", has_text=TITLES[kind])).to_contain_text("acknowledged by east-nurse")


def told(receiver):
    return Counter((each["bed"], each["kind"]) for each in receiver.bodies if each["event"] in ("raised", "returned"))
