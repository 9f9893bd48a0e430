"""The alerts agent in its host, on a clock that the test moves. Its state is stored and restored at every message."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from somno_agents.runtime.host import Host
from somno_agents.topology import TOPOLOGY
from somno_schemas.alerts import AlertRules, BedStatus, Condition, Reading
from somno_schemas.channels import Channel
from somno_schemas.samples import BedSetup, Forget, NightEnd, Samples, Series, Tick
from somno_schemas.topics import BED_STATUS, SAMPLES
from somno_schemas.wire import decode, encode, to_ms

NODE = next(node for node in TOPOLOGY if node.name == "alerts")
TRACK, ZONE = "bed/left", "Europe/Madrid"
START_MS = to_ms(datetime(2026, 1, 10, 23, tzinfo=ZoneInfo(ZONE)))
HOUR_S = 3600


class Bed:
    """Times are seconds since 23:00. `changes` has each time at which the conditions changed, with their kinds."""

    def __init__(self, clock_ahead_s=0, **rules):
        self.setup = BedSetup(track=TRACK, sleeper="ann", zone=ZONE, alert_rules=AlertRules(**rules) if rules else None)
        self.stored, self.t_s, self.ahead_s, self.status, self.changes = {}, 0, clock_ahead_s, None, []
        self.give(self.setup)

    @property
    def now_ms(self):
        return START_MS + 1000 * self.t_s

    @property
    def kinds(self):
        return [each.kind for each in self.status.conditions] if self.status else []

    def give(self, *messages):
        host, before = Host(NODE, self.stored), self.kinds
        outputs = host.handle_all([(SAMPLES, message, self.now_ms, None) for message in messages])
        self.stored |= host.changes(self.now_ms)
        for output in outputs:
            self.status = decode(BED_STATUS, encode(output), self.now_ms)
        if self.kinds != before:
            self.changes.append((self.t_s, self.kinds))
        return outputs

    def block(self, seconds, source="clip", ago_s=0, **values):
        """The seconds up to now, with a value for each. A list is a channel's first values."""
        to_ms = self.now_ms + 1000 * (self.ahead_s - ago_s)
        lists = {name: each if isinstance(each, list) else [each] * seconds for name, each in values.items()}
        series = [Series(Channel(name), [1000 * n for n in range(len(each))], each) for name, each in lists.items()]
        return Samples(track=TRACK, source=source, from_ms=to_ms - 1000 * seconds, to_ms=to_ms, series=series)

    def send(self, seconds, source="clip", block_s=5, **values):
        for _ in range(seconds // block_s):
            self.wait(block_s)
            self.give(self.block(block_s, source, **values))

    def wait(self, seconds):
        for _ in range(seconds // 5):
            self.t_s += 5
            self.give(Tick(track=TRACK, t_ms=self.now_ms, setup=self.setup, alerts_only=True))

    def skip_to(self, t_s):
        self.t_s = t_s - 60
        self.wait(60)


@pytest.mark.parametrize("clock_ahead_s", [0, 90, -90])
def test_low_oxygen_is_one_condition_until_it_is_clearly_over(clock_ahead_s):
    bed = Bed(clock_ahead_s, spo2_below=88)
    for seconds, spo2 in ((10, 96), (25, 80), (5, 88), (40, 84), (20, 97), (5, 78), (60, 88), (30, 95)):
        bed.send(seconds, spo2=spo2)
        if spo2 == 78:
            assert bed.status.conditions[0].since_ms == START_MS + 40_000
    assert bed.changes == [(70, ["low_spo2"]), (190, [])]


def test_drop_outs_are_neither_low_oxygen_nor_a_recovery():
    bed = Bed(spo2_below=88, pulse_below=40, sensor_silent_for_s=20)
    bed.send(5, spo2=96, heart_rate=60)
    for nothing in (0, 127, 255):
        bed.send(15, spo2=[nothing] * 4 + [80], heart_rate=[0, 255, 0, 0, 60])
    assert not bed.changes
    bed.send(25, spo2=80, heart_rate=60)
    bed.send(60, spo2=127, heart_rate=60)
    bed.skip_to(HOUR_S)
    assert bed.changes == [(75, ["low_spo2"]), (95, ["low_spo2", "sensor_silent"])]
    bed.send(30, "spare", spo2=97)
    assert bed.kinds == ["sensor_silent"]


def test_a_dip_inside_one_block_is_reported_and_a_backlog_or_a_replay_is_not():
    bed = Bed(spo2_below=88, spo2_for_s=20, out_of_bed_for_s=0)
    old = bed.block(60, ago_s=125, spo2=70, pressure_mat=0)
    replayed = bed.block(60, spo2=70)
    replayed.track = f"file/left/{'0' * 16}/1"
    assert bed.give(old, replayed) == []
    assert list(bed.stored) == [TRACK]
    dip = bed.block(60, spo2=[85] * 19 + [81] + [97] * 40)
    bed.give(dip, dip)
    assert bed.status.conditions == [
        Condition("low_spo2", "clip", START_MS - 60_000, 81, Reading(81, START_MS - 41_000))
    ]
    bed.wait(20)
    bed.give(dip)
    assert bed.changes == [(0, ["low_spo2"]), (15, [])]


def test_a_pulse_comes_from_any_sensor_and_two_of_them_are_one_condition():
    bed = Bed(pulse_below=40, pulse_above=130, pulse_for_s=20)
    bed.send(30, "strap", rr_ms=[1000, 1000, 2000, 1000, 300])
    assert (bed.status.pulse.value, bed.changes) == (60, [])
    for _ in range(8):
        bed.send(5, heart_rate=143, rr_ms=1000)
        bed.give(bed.block(5, "strap", rr_ms=400))
    assert bed.changes == [(50, ["high_pulse"])]
    assert (bed.status.conditions[0].sensor, bed.status.conditions[0].value) == ("clip", 150)


def test_an_ecg_alone_gives_a_pulse():
    bed, offsets_ms = Bed(pulse_above=130, pulse_for_s=10), np.arange(0, 1000, 4)
    for _ in range(20):
        bed.t_s += 1
        block = bed.block(1)
        ecg = np.exp(-((((block.from_ms + offsets_ms) % 400 - 200) / 15) ** 2))
        block.series = [Series(Channel.ECG, offsets_ms.tolist(), ecg.tolist())]
        bed.give(block)
    assert (bed.kinds, bed.status.pulse.value) == (["high_pulse"], 150)


def test_out_of_bed_holds_within_its_hours_with_a_board_that_falls_silent():
    bed = Bed(out_of_bed_for_s=60, out_of_bed_from="22:00", out_of_bed_until="06:00", sensor_silent_for_s=40)
    bed.send(30, "board", 30, pressure_mat=[700])
    bed.skip_to(35)
    bed.give(bed.block(1, "board", pressure_mat=0))
    bed.wait(70)
    assert bed.status.conditions == [Condition("out_of_bed", "board", START_MS + 34_000)]
    bed.send(5, "board", pressure_mat=[700, 700, 0])
    bed.wait(30)
    bed.send(15, "board", pressure_mat=700)
    bed.send(5, "board", pressure_mat=[0])
    for hour in (3, 7, 23):
        bed.skip_to(hour * HOUR_S)
    bed.wait(60)
    assert [t_s for t_s, _ in bed.changes] == [95, 155, 3 * HOUR_S - 55, 7 * HOUR_S, 23 * HOUR_S + 60]
    assert bed.kinds == ["out_of_bed"]


def test_an_exit_in_a_backlog_counts_only_once_its_sensor_has_caught_up():
    bed = Bed(out_of_bed_for_s=60)
    bed.send(5, "board", pressure_mat=700)
    bed.skip_to(305)
    bed.give(bed.block(60, "board", 240, pressure_mat=[0]), bed.block(60, "board", 180))
    assert not bed.kinds
    bed.give(*(bed.block(60, "board", ago_s) for ago_s in (120, 60, 0)))
    assert bed.kinds == ["out_of_bed"]

    fresh = Bed(out_of_bed_for_s=60)
    fresh.give(*(fresh.block(30, "mat", ago_s, pressure_mat=0) for ago_s in (30, 0)))
    assert fresh.kinds == ["out_of_bed"]


def test_a_sensor_that_dies_while_its_samples_are_held_up_is_silent_without_a_break():
    bed = Bed(sensor_silent_for_s=12)
    bed.send(35, spo2=96)
    bed.t_s += 15
    bed.wait(5)
    bed.give(bed.block(9, ago_s=11, spo2=96))
    bed.wait(15)
    bed.send(30, spo2=96)
    [(began_s, kinds), (ended_s, after)] = bed.changes
    assert (began_s, kinds, after) == (55, ["sensor_silent"], [])
    assert ended_s > 70


def test_long_blocks_and_an_outage_of_the_server_are_no_silence():
    bed = Bed(sensor_silent_for_s=20)
    bed.send(180, block_s=60, spo2=96)
    bed.t_s += 600
    bed.wait(20)
    bed.send(5, spo2=96)
    assert not bed.changes
    bed.send(30, spo2=96)
    bed.wait(30)
    bed.send(5, spo2=96)
    bed.wait(30)
    bed.send(20, spo2=96)
    assert bed.changes == [(855, ["sensor_silent"]), (920, [])]
    bed.give(bed.block(1, "once", spo2=96))
    bed.send(20, spo2=96)
    assert [each.sensor for each in bed.status.conditions] == ["once"]


@pytest.mark.parametrize("morning", ["hours", "end", "mat"])
def test_a_sensor_that_was_put_away_is_expected_again_the_next_night_but_not_the_one_after(morning):
    hours = {"sensor_silent_from": "23:00", "sensor_silent_until": "06:00"} if morning == "hours" else {}
    bed = Bed(sensor_silent_for_s=60, **hours)
    bed.skip_to(7 * HOUR_S)
    bed.send(5, spo2=96)
    if morning == "end":
        bed.give(NightEnd(track=TRACK, t_ms=bed.now_ms))
    elif morning == "mat":
        bed.send(5, "board", pressure_mat=[0])
    bed.skip_to(24 * HOUR_S)
    bed.send(70, "board", pressure_mat=700)
    [(t_s, kinds)] = bed.changes
    assert (t_s, kinds) == (pytest.approx(24 * HOUR_S + 60, abs=5), ["sensor_silent"])
    assert bed.status.conditions[0].sensor == "clip"
    bed.skip_to(48 * HOUR_S)
    assert "clip" not in bed.status.sensors


def test_rules_come_back_with_a_tick_and_end_their_conditions_when_turned_off():
    bed = Bed(spo2_below=88, spo2_for_s=10)
    bed.stored.clear()
    bed.give(bed.block(5, ago_s=5, spo2=80), bed.block(5, spo2=80))
    assert not bed.kinds
    bed.wait(5)
    assert bed.kinds == ["low_spo2"]
    bed.setup = BedSetup(track=TRACK, sleeper="ann")
    bed.give(bed.setup)
    assert (bed.status.rules, bed.kinds, bed.status.spo2.value) == (None, [], 80)
    reported_ms = bed.status.t_ms
    bed.wait(60)
    assert bed.status.t_ms == reported_ms, "a quiet bed without rules has nothing to say"


def test_nothing_of_a_sleeper_stays_when_they_are_erased_or_the_bed_changes_hands():
    bed = Bed(spo2_below=88, spo2_for_s=0)
    bed.send(5, spo2=80)
    assert bed.give(Forget(track=TRACK, sleeper="bob", t_ms=bed.now_ms)) == []
    [last] = bed.give(Forget(track=TRACK, sleeper="ann", t_ms=bed.now_ms), bed.block(5, spo2=80))
    assert last == BedStatus(track=TRACK, t_ms=last.t_ms, forget=True)
    assert b"ann" not in bed.stored[TRACK]
    assert b"clip" not in bed.stored[TRACK]
    bed.send(10, spo2=80)
    bed.give(BedSetup(track=TRACK, sleeper="bob", alert_rules=bed.setup.alert_rules))
    assert (bed.status.spo2, bed.kinds, bed.status.sensors) == (None, [], {})
