"""Four simulated sleepers with different sensors, and what they do with the release that is being recorded."""

import json
import os
import signal
import subprocess
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from somno_gateway.outbox import Outbox
from somno_gateway.recording import Recording, Signal, blocks
from somno_gateway.simulator import simulate
from somno_gateway.uplink import Uplink
from somno_schemas.channels import Channel
from somno_schemas.errors import UnreachableError
from tests.processes import SOMNO, eventually
from tests.release.installation import PASSWORD, SLEEPERS
from tests.release.internals import encode

ZONE = "Europe/Berlin"
MINUTE_MS, DAY_MS = 60_000, 86_400_000
DEADLINE_MS = round(datetime(2025, 3, 4, 6, 30, tzinfo=ZoneInfo(ZONE)).timestamp() * 1000)
DAY_BEFORE = "2025-03-03"
START_MS, END_MS = DEADLINE_MS - 25 * MINUTE_MS, DEADLINE_MS + MINUTE_MS
# Blocks are shorter than epochs, so that the upgrade comes in the middle of one.
BLOCK_MS = 20_000
UPGRADE_MS = START_MS + 14 * MINUTE_MS + BLOCK_MS
# Bob's gateway has not reached the server since then.
OUTAGE_MS = UPGRADE_MS - 2 * MINUTE_MS
# Long enough for the night to leave a profile.
EARLIER_START_MS = DEADLINE_MS - DAY_MS - 35 * MINUTE_MS

ROOM = ["light", "temperature", "humidity", "air_pressure"]
TONIGHT = {
    "ann": {"strap": ["rr_ms", "spo2"], "board": ["acceleration", *ROOM]},
    "bob": {"serial": ["heart_rate", "counts"]},
    "cat": {"phone": ["acceleration"]},
    "dan": {"mic": ["sound_db", "sound_bands"]},
}
EARLIER = {"ann": {"strap": ["rr_ms", "spo2"], "board": ["counts", *ROOM]}, "bob": TONIGHT["bob"]}
POLICIES = {"ann": "model", "bob": "after-rem", "dan": "movement-sounds"}
# Coarser than the simulator's, which halves the recorded files.
DECIMALS = {"acceleration": 2, "sound_db": 0, "sound_bands": 0}


def samples(bed, sources, start_ms, end_ms):
    """A bed's blocks, in the order in which its devices send them."""
    simulated = simulate(start_ms, SLEEPERS.index(bed), (end_ms - start_ms) / 3_600_000, snoring=0.5)
    signals = {each.channel.value: each for each in simulated.recordings[0].signals}
    beats, moves = signals["rr_ms"], signals["acceleration"]
    signals["heart_rate"] = Signal(Channel.HEART_RATE, beats.t_ms[::5], np.round(60_000 / beats.values[::5]))
    shaking = np.abs(np.linalg.norm(moves.values, axis=1) - 1).reshape(-1, 50)
    signals["counts"] = Signal(Channel.COUNTS, moves.t_ms[::50], np.round(100 * (shaking * (shaking > 0.02)).sum(1)))
    for name, decimals in DECIMALS.items():
        signals[name].values = np.round(signals[name].values, decimals) + 0.0
    recordings = [Recording(source, [signals[name] for name in names]) for source, names in sources.items()]
    found = [block for each in recordings for block in blocks(f"bed/{bed}", each, start_ms, end_ms, BLOCK_MS)]
    return sorted(found, key=lambda block: block.to_ms)


def plain(messages):
    return json.loads(encode(messages))


def night_start(bed, t_ms):
    """Not marked as simulated, since such a night leaves no profile."""
    return {"v": 1, "type": "night_start", "track": f"bed/{bed}", "t_ms": t_ms, "sleeper": bed, "zone": ZONE}


def move_in(installation):
    """Accounts, beds, devices and alarms. Returns the devices' tokens."""
    installation.run("retention", "forever")
    for name in SLEEPERS:
        installation.run("user", "add", name, "--tz", ZONE, *["--role", "administrator"] * (name == "ann"))
        password = [*SOMNO, "user", "password", name]
        subprocess.run(
            password, input=PASSWORD.encode(), env=os.environ | installation.env, check=True, capture_output=True
        )
        installation.run("bed", "set", name, "--tz", ZONE)
    installation.run("user", "add", "eve", "--tz", ZONE, "--role", "supervisor", "--full-name", "Ève Müller")
    installation.run("user", "link", "eve", "ann")
    for bed, policy in POLICIES.items():
        flags = ("--days", "daily", "--window", 10, "--policy", policy, "--label", "Work")
        installation.run("alarm", "set", "06:30", "--bed", bed, *flags)
    tokens = {bed: installation.run("device", "add", bed, next(iter(TONIGHT[bed]))).strip() for bed in SLEEPERS}
    return tokens | {"bedside": installation.run("device", "add", "ann", "bedside").strip()}


def sleep_the_earlier_night(installation, tokens):
    """It ends with the alarm, which Ann dismisses."""
    end_ms = DEADLINE_MS - DAY_MS
    with installation.bedside(tokens["bedside"], installation.server.url) as unit:
        eventually(lambda: "06:30" in unit.stdout)
        installation.set_clock(end_ms)
        for bed, sources in EARLIER.items():
            messages = plain(samples(bed, sources, EARLIER_START_MS, end_ms))
            installation.send(tokens[bed], [night_start(bed, EARLIER_START_MS), *messages])
        eventually(lambda: installation.view("rings", "acknowledged"))
        unit.process.send_signal(signal.SIGUSR2)
        saved = installation.home / "devices" / "ann.bedside" / "alarms.copy.json"
        eventually(lambda: '"dismissed":true' in (state := saved.read_text()) and '"answers":[]' in state)
    for bed in EARLIER:
        installation.send(tokens[bed], [{"v": 1, "type": "night_end", "track": f"bed/{bed}", "t_ms": end_ms}])


def write_the_diary(installation):
    profile = {"full_name": "Ann Example", "zone": ZONE, "email": "ann@example.org", "goal_min": 450}
    installation.api("PUT", "/account", profile | {"latitude": 52.5, "longitude": 13.4, "wants_report": False})
    diary, day = "/sleepers/ann/diary", f"?day={DAY_BEFORE}"
    answers = {"bedtime": "23:10:00", "rising": "06:30:00", "slept_min": 400, "latency_min": 15, "rating": 1}
    morning = {"answers": answers | {"disturbances": ["cold"]}, "feel": 4, "note": 'Kühl,\tand a "long" dream'}
    installation.api("POST", f"{diary}/morning{day}", morning)
    installation.api("POST", f"{diary}/tags{day}", {"tag": "coffee"})
    lists = {"places": ["Home", "Lake"], "activities": [{"name": "Rowing", "kind": "physical"}]}
    installation.api("PUT", f"{diary}/lists", lists)
    installation.api("POST", f"{diary}/log", {"place": "Lake", "activity": "Rowing", "time": f"{DAY_BEFORE}T16:00:00Z"})
    yes = ("snores", "snores_often", "often_tired_by_day")
    no = ("louder_than_speech", "disturbs_others", "pauses_often", "often_tired_after_sleep", "dozed_driving")
    berlin = dict.fromkeys(yes, True) | dict.fromkeys((*no, "high_blood_pressure"), False)
    installation.api("POST", f"{diary}/berlin", berlin | {"height_cm": 170, "weight_kg": 65})


class Tonight:
    """The nights that are under way at the upgrade. `left` holds the blocks that have not been sent."""

    def __init__(self, installation, tokens):
        self._installation, self._tokens = installation, tokens
        self.left = {bed: samples(bed, TONIGHT[bed], START_MS, END_MS) for bed in SLEEPERS}
        for bed in SLEEPERS:
            installation.send(tokens[bed], [night_start(bed, START_MS)])

    def send_up_to(self, t_ms):
        self._installation.set_clock(t_ms)
        for bed in SLEEPERS:
            due = self._take(bed, min(t_ms, OUTAGE_MS) if bed == "bob" else t_ms)
            self._installation.send(self._tokens[bed], plain(due))

    def fill_the_spool(self):
        """With what Bob's gateway has measured during its outage."""

        def connect():
            raise UnreachableError("the server is away")

        outbox = Outbox(Uplink("bob", "serial", self._installation.home / "devices" / "bob.serial", connect))
        outbox.put(self._take("bob", UPGRADE_MS))
        outbox.close()

    def _take(self, bed, t_ms):
        due = [block for block in self.left[bed] if block.to_ms <= t_ms]
        del self.left[bed][: len(due)]
        return due
