"""A ward of simulated beds that send in real time. Five of them get into trouble, and out of it, again and again."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from somno.core.installation import Installation
from somno.core.queries.accounts import Account, add_account
from somno.core.queries.beds import Bed, save_alert_rules, save_bed
from somno.core.web.services import Services
from somno.demo.web import open_web_app
from somno.features.ward import groups
from somno.server.system import running
from somno_gateway.recording import Recording, Signal, blocks
from somno_gateway.simulator import SimulatedNight, simulate
from somno_schemas.alerts import AlertRules, ConditionKind
from somno_schemas.channels import Channel
from somno_schemas.clock import HOUR_MS, MINUTE_MS, now_ms
from somno_schemas.database import Connection
from somno_schemas.message import Versioned
from somno_schemas.samples import EPOCH_MS, NightStart, Samples
from somno_schemas.tracks import live_track

log = logging.getLogger(__name__)

NURSE, GROUP = "nurse", "Demo ward"
# Shorter than anybody would set them, so that nobody has to wait.
RULES = AlertRules(
    spo2_below=88, spo2_for_s=10, pulse_below=40, pulse_above=130, pulse_for_s=10, out_of_bed_for_s=15,
    sensor_silent_for_s=30,
)  # fmt: skip
BLOCK_MS = 2000
# The night begins this long before the demo, so that people are asleep already.
HEAD_START_MS = 45 * MINUTE_MS
TROUBLE_MS, TROUBLE_EVERY_MS = 3 * MINUTE_MS, 8 * MINUTE_MS
_SIMULATED_H = 2
_TROUBLE_RR_MS = {"low_pulse": 1750, "high_pulse": 420}
_TROUBLE_SPO2 = 81


class Resident(NamedTuple):
    """A simulated resident, and what goes wrong for them, first `after_s` into the demo."""

    full_name: str
    trouble: ConditionKind | None = None
    after_s: int = 0

    @property
    def name(self) -> str:
        """Their account's name."""
        return self.full_name.lower().replace(" ", "-")


RESIDENTS = {
    "101": Resident("Resident A"),
    "102": Resident("Resident B", "out_of_bed", 5),
    "103": Resident("Resident C"),
    "104": Resident("Resident D", "low_spo2", 0),
    "105": Resident("Resident E"),
    "106": Resident("Resident F"),
    "107": Resident("Resident G", "high_pulse", 20),
    "108": Resident("Resident H"),
    "109": Resident("Resident I", "sensor_silent", 10),
    "110": Resident("Resident J"),
    "111": Resident("Resident K", "low_pulse", 30),
    "112": Resident("Resident L"),
}


class SimulatedBed:
    """A chest strap, an oximeter and a pressure mat."""

    def __init__(self, bed: str, seed: int, began_ms: int) -> None:
        self._track, self._resident, self._seed, self._began_ms = live_track(bed), RESIDENTS[bed], seed, began_ms
        self._night: SimulatedNight | None = None

    def samples(self, from_ms: int, to_ms: int) -> Iterator[Samples]:
        """A block from each sensor that works."""
        if self._night is None or to_ms > self._night.end_ms:
            channels = Channel.RR, Channel.ACCELERATION, Channel.SPO2
            self._night = simulate(from_ms, self._seed, _SIMULATED_H, channels=channels, apnea=0)
        beats, movement, oxygen = self._night.recordings[0].signals
        since_ms = from_ms - self._began_ms - self._resident.after_s * 1000
        trouble = self._resident.trouble if since_ms >= 0 and since_ms % TROUBLE_EVERY_MS < TROUBLE_MS else None

        def steady(channel: Channel, value: float, every_ms: int = 1000) -> Signal:
            t_ms = np.arange(from_ms + -from_ms % every_ms, to_ms, every_ms)
            return Signal(channel, t_ms, np.full(len(t_ms), value, float))

        if rr_ms := _TROUBLE_RR_MS.get(trouble or ""):
            beats = steady(Channel.RR, rr_ms, rr_ms)
        sensors = {
            "strap": [beats, movement],
            "oximeter": [steady(Channel.SPO2, _TROUBLE_SPO2) if trouble == "low_spo2" else oxygen],
            "mat": [steady(Channel.MAT, trouble != "out_of_bed")],
        }
        if trouble == "sensor_silent":
            del sensors["oximeter"]
        for source, signals in sensors.items():
            yield from blocks(self._track, Recording(source, signals), from_ms, to_ms)


def create_ward(connection: Connection, zone: str) -> None:
    """Adds the residents, their beds with every rule on, and a nurse who looks after them."""
    add_account(connection, Account(NURSE, "administrator", "Demo nurse", zone))
    for bed, resident in RESIDENTS.items():
        add_account(connection, Account(resident.name, full_name=resident.full_name, zone=zone))
        save_bed(connection, Bed(bed, resident.name, zone))
        save_alert_rules(connection, bed, RULES)
    groups.add_group(connection, GROUP)
    groups.join(connection, GROUP, "staff", [NURSE])
    groups.join(connection, GROUP, "sleepers", [each.name for each in RESIDENTS.values()])


def serve_ward(connection: Connection, home: Path, url: str, zone: str, seed: int, echo: Callable[[str], None]) -> None:
    """Serves the board until Ctrl-C, while the beds send."""
    create_ward(connection, zone)

    @contextmanager
    def system() -> Iterator[Services]:
        stopped = threading.Event()
        with running(Installation(home, database=url)) as services:
            sender = threading.Thread(target=_send, args=[services, zone, seed, stopped], daemon=True)
            sender.start()
            try:
                yield services
            finally:
                stopped.set()
                sender.join()

    note = f"{len(RESIDENTS)} simulated beds are sending. Five raise an alert within a minute."
    open_web_app(connection, home, system(), NURSE, "/board", note, echo)


def _send(services: Services, zone: str, seed: int, stopped: threading.Event) -> None:
    """Catches up with the clock, also after the machine has slept, and then keeps pace with it."""
    began_ms = now_ms()
    sent_ms = began_ms - HEAD_START_MS
    beds = [SimulatedBed(bed, seed + number, began_ms) for number, bed in enumerate(RESIDENTS)]
    starts: list[Versioned] = [
        NightStart(track=live_track(bed), sleeper=each.name, zone=zone, t_ms=sent_ms, simulated=True)
        for bed, each in RESIDENTS.items()
    ]
    try:
        services.publish(starts)
        while not stopped.wait(max(0, sent_ms + BLOCK_MS - now_ms()) / 1000):
            sent_ms = max(sent_ms, now_ms() - HOUR_MS)
            until_ms = min(now_ms(), sent_ms + 20 * EPOCH_MS)
            services.publish([block for bed in beds for block in bed.samples(sent_ms, until_ms)])
            sent_ms = until_ms
    except Exception:
        log.exception("the simulated beds have stopped")
