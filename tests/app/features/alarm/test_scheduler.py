from contextlib import nullcontext
from datetime import time

import pytest

from somno.core.queries.beds import Bed, save_bed
from somno.features.alarm import ringing, service
from somno.features.alarm.queries.commands import first_command
from somno.features.alarm.queries.scheduling import scheduler_lock
from somno.features.alarm.request import AlarmRequest
from somno.features.alarm.ringing import rate_waking
from somno.features.alarm.status import bedtime_warnings
from somno_agents.runtime.pipeline import Pipeline
from somno_agents.signals.eagerness import Waking, eagerness
from somno_agents.topology import TOPOLOGY
from somno_schemas import database
from somno_schemas.alarm import AlarmAck, AlarmCommand, AlarmPlan
from somno_schemas.channels import Channel
from somno_schemas.errors import SomnoError, UnreachableError
from somno_schemas.records import Epoch, SnoreEpoch, StageEpoch
from somno_schemas.samples import NightEnd, NightStart, Samples, Series, WakeWindow
from somno_schemas.wire import to_datetime
from tests.agents.stored import live_blocks, short_night, with_answers
from tests.app.features.alarm.rig import Rig, at

REPLAY = "file/ann/0123456789abcdef/1"


@pytest.fixture
def rig(postgres_url):
    with database.connect(postgres_url) as connection:
        yield Rig(connection)


def test_set_at_23_59_for_00_02_rings_on_time(rig):
    rig.wait("23:59")
    rig.set("00:02")
    rig.go("2027-01-05 00:01:59")
    assert rig.rings == []
    rig.go("2027-01-05 00:02")
    assert rig.rings == [(0, at("2027-01-05 00:02"))]


@pytest.mark.parametrize("where", ["unit", "server"])
def test_snoozed_at_23_58_rings_on_time(rig, where):
    it, again = rig.set("23:58"), at("2027-01-05 00:07")
    rig.go("23:58")
    rig.ack(it)
    if where == "unit":
        rig.ack(it, "snoozed", deadline_ms=again)
    else:
        ringing.snooze(rig.connection, rig.bed, rig.now)
    rig.go("2027-01-05 00:06:59")
    assert [(each.round, each.opens_ms, each.deadline_ms) for each in rig.plan] == [(1, again, again)]
    rig.go("2027-01-05 00:07")
    assert rig.rings == [(0, at("23:58")), (1, again)]
    rig.ack(it, round=1)
    rig.ack(it, "dismissed", round=1)
    assert [ring.outcome for ring in rig.log] == ["rang on lamp, snoozed", "rang on lamp, dismissed"]
    assert rig.plan == []


def test_a_server_that_restarts_during_the_night_keeps_the_alarm_set(rig):
    it = rig.set("07:00")
    for when in ("03:00", "06:45", "07:00"):
        rig.restart()
        rig.go(when)
        assert [each.occurrence for each in rig.plan] == [it]
    rig.ack(it)
    rig.restart()
    rig.go("07:01")
    assert rig.rings == [(0, at("07:00"))]


def test_a_broker_that_restarts_during_the_night_still_gets_the_plan_and_the_ring(rig, monkeypatch):
    def refuse(_):
        raise UnreachableError("no broker")

    with monkeypatch.context() as patch:
        patch.setattr(rig, "publish", refuse)
        for act in (lambda: rig.set("07:00"), lambda: rig.go("07:00")):
            with pytest.raises(UnreachableError):
                act()
    rig.go("07:00:01")
    assert (len(rig.plan), rig.rings) == (1, [(0, at("07:00"))])


@pytest.mark.parametrize("days", ["once", "daily"])
@pytest.mark.parametrize(
    ("day", "utc"),
    [("2027-03-28", "01:00"), ("2027-10-31", "00:30")],
    ids=["forward over it", "back so it comes twice"],
)
def test_the_clocks_change_and_there_is_exactly_one_ring_never_an_hour_late(rig, day, utc, days):
    rig.wait(f"{day} 00:10")
    it = rig.set("02:30", days)
    for hour_and_minute in ("00:00", "00:30", "01:00", "01:30", "02:00", "02:30"):
        rig.go(f"{day} {hour_and_minute}Z")
        if rig.commands and not rig.log[0].units:
            rig.ack(it)
    assert rig.rings == [(0, at(f"{day} {utc}Z"))]


@pytest.mark.parametrize("to", ["07:10", "09:30"])
def test_the_system_clock_stepped_forward_over_the_alarm_does_not_skip_it(rig, to):
    it = rig.set("07:00")
    rig.go("06:00")
    rig.step_clock(to)
    assert rig.rings == [(0, at("07:00"))]
    assert rig.commands[0].expires_ms > rig.now
    assert [each.occurrence for each in rig.plan] == [it]


def test_the_system_clock_stepped_back_after_the_ring_does_not_double_it(rig):
    it = rig.set("07:00", "daily")
    rig.go("07:00")
    rig.ack(it)
    rig.ack(it, "dismissed")
    rig.step_clock("04:00")
    rig.go("06:45", "07:00", "07:01")
    assert len(rig.rings) == 1
    assert rig.plan[0].deadline_ms == at("2027-01-05 07:00")
    serials = [plan.serial for plan in rig.published(AlarmPlan)]
    assert serials == sorted(set(serials))


def test_the_system_clock_stepped_a_year_ahead_and_back_leaves_the_alarm_set(rig):
    rig.set("07:00", "daily")
    before = rig.plan
    rig.step_clock("2028-01-04 01:00")
    rig.step_clock("00:05")
    assert (rig.plan, rig.log, rig.rings) == (before, [], [])
    rig.go("07:00")
    assert rig.rings == [(0, at("07:00"))]


@pytest.mark.parametrize(("channel", "sensed"), [(Channel.TEMPERATURE, False), (Channel.HEART_RATE, True)])
def test_no_sensor_data_arrives_so_it_warns_at_bedtime_rings_at_the_deadline_and_says_why(rig, channel, sensed):
    def measure():
        span = {"from_ms": rig.now - 5000, "to_ms": rig.now}
        rig.store(Samples(track="bed/ann", source="board", series=[Series(channel, [0], [40])], **span))

    it = rig.set("07:00")
    rig.ack(it, "armed", deadline_ms=at("07:00"))
    measure()
    assert [each[:9] for each in bedtime_warnings(rig.connection, rig.bed, rig.now)] == (
        [] if sensed else ["no sensor"]
    )
    rig.wait("07:00")
    measure()
    rig.ack(it, reason="By the unit's own clock.")
    [ring] = rig.log
    assert ring.t_ms == at("07:00")
    assert ("no easier moment" if sensed else "no sensor data") in ring.reason


def test_the_server_says_sent_but_the_device_did_nothing_so_it_is_repeated_and_missed(rig):
    it = rig.set("07:00")
    rig.ack(it, "armed", deadline_ms=at("07:00"))
    rig.go("07:00", "07:00:10")
    assert (len(rig.rings), rig.log[0].outcome[:7]) == (1, "waiting")
    rig.ack(it, "failed", reason="no speaker")
    rig.go("07:00:30", "07:01", "07:30", "07:31")
    assert rig.rings == [(0, at("07:00"))] * 3
    assert [ring.outcome for ring in rig.log] == ["missed: lamp could not ring: no speaker"]
    assert rig.log[0]._replace(failures=[]).outcome == "missed: no unit has acknowledged it"


def test_the_window_opens_and_the_scheduler_rings_only_when_the_wake_agent_proposes(rig):
    it = rig.set("07:00", policy="after-rem")
    [window] = rig.published(WakeWindow)
    assert window == WakeWindow(
        track="bed/ann", occurrence=it, opens_ms=at("06:30"), deadline_ms=at("07:00"), policy="after-rem"
    )
    rig.propose(it, "06:29:30")
    rig.propose(it, "06:35")
    rig.go("06:30", "06:30:01", "06:40")
    assert rig.log == [], "one came before the window, and the other is a backlog's"
    rig.propose(it, "06:45")
    rig.go("06:45:01", "06:45:31")
    rig.ack(it)
    rig.go("07:00", "07:01")
    assert rig.rings == [(0, at("06:45"))]
    assert [(ring.reason, ring.units) for ring in rig.log] == [("You were stirring.", ["lamp"])]


def test_the_window_opens_during_light_sleep_and_the_first_chance_is_not_grabbed(rig):
    rig.set("07:00")
    [window] = rig.published(WakeWindow)
    start = NightStart(track="bed/ann", sleeper="ann", t_ms=window.opens_ms)
    head = {"track": "bed/ann", "night": start.night, "revision": 0, "window": window, "presence": "present"}
    light = {"stage": "light", "easy": 0.3, "probabilities": [0.05, 0.8, 0.1, 0.05]}
    agents = Pipeline(nodes=[node for node in TOPOLOGY if node.name == "wake"])
    for n in range(60):
        epoch = StageEpoch(**head, **light, epoch=n, t_ms=start.t_ms + n * 30_000, start=None if n else start)
        for record in (epoch, SnoreEpoch.of(epoch)):
            published = agents.feed(record)
            assert all(isinstance(each, AlarmCommand) for each in published)
            rig.store(*published)
        rig.go(to_datetime(epoch.t_ms + 30_000).isoformat())
    [ring] = rig.log
    assert at("06:45") <= ring.t_ms <= at("07:00")


def test_an_acknowledgement_long_after_turns_missed_into_rung_and_nothing_rings_again(rig):
    it = rig.set("07:00")
    rig.go("11:00")
    assert rig.log[0].outcome.startswith("missed")
    rig.ack(it, when="07:00:02", reason="By the unit's own clock.")
    rig.ack(it, "snoozed", "07:01", deadline_ms=at("07:10"))
    rig.ack(it, when="07:10", round=1, reason="After the snooze.")
    assert [(ring.t_ms, ring.reason, ring.units) for ring in rig.log] == [
        (at("07:00:02"), "By the unit's own clock.", ["lamp"]),
        (at("07:10"), "After the snooze.", ["lamp"]),
    ]
    assert rig.rings == rig.plan == []


@pytest.mark.parametrize("track", [REPLAY, "bed/bob"])
def test_nothing_from_a_replay_or_another_bed_counts(rig, track):
    it = rig.set("07:00")
    rig.go("06:40")
    rig.propose(it, "06:40", track)
    for event in ("rang", "dismissed"):
        rig.ack(it, event, track=track)
    assert rig.log == []
    rig.go("07:00", "07:02")
    assert rig.log[0].outcome.startswith("missed")


def test_skip_leaves_out_one_day_and_off_all_and_neither_comes_back(rig):
    rig.set("07:00", "mon-wed")
    service.skip_next(rig.connection, rig.bed, None, rig.now)
    rig.go("02:00", "07:00")
    assert rig.plan[0].deadline_ms == rig.published(WakeWindow)[-1].deadline_ms == at("2027-01-05 07:00")
    service.switch_off(rig.connection, rig.bed, None, rig.now)
    rig.go("09:00", "2027-01-05 07:00")
    assert rig.plan == rig.rings == []
    assert rig.published(WakeWindow)[-1].deadline_ms < rig.now


def test_a_repeating_alarm_is_planned_week_after_week_and_setting_it_again_replaces_it(rig):
    rig.set("07:00", "sat")
    rig.set("07:00", "sat", window_min=10)
    rig.go("2027-02-01 12:00")
    assert [(each.opens_ms, each.deadline_ms) for each in rig.plan] == [
        (at("2027-02-06 06:50"), at("2027-02-06 07:00"))
    ]


@pytest.mark.parametrize(
    ("stages", "live", "rings", "why"),
    [
        ("wwllww" + "l" * 6, True, "00:23", "fell asleep 20 minutes ago"),
        ("w" * 80 + "l" * 6, True, "00:50", "fell asleep 10 minutes ago"),
        ("l" * 12, False, "00:50", "latest time"),
    ],
    ids=["after a false start", "too late for all of it", "only a replay sleeps"],
)
def test_a_nap_counts_from_sleep_onset_up_to_its_latest_time(rig, stages, live, rings, why):
    rig.set(None, nap_min=20)
    start = NightStart(track="bed/ann", sleeper="ann", t_ms=rig.now)
    head = {
        "track": "bed/ann" if live else f"file/ann/{start.night}/1",
        "night": start.night,
        "revision": int(not live),
    }
    rig.store(Epoch(**head, epoch=0, t_ms=rig.now, start=start))
    for n, letter in enumerate(stages):
        rig.store(StageEpoch(**head, epoch=n, t_ms=rig.now + n * 30_000, stage="wake" if letter == "w" else "light"))
    rig.go(f"00:{len(stages) // 2:02}")
    assert rig.plan[0].deadline_ms == at(rings)
    rig.go(rings)
    assert rig.rings == [(0, at(rings))]
    assert why in rig.commands[0].reason


def test_a_live_night_shows_the_ring_that_a_unit_acknowledged_and_no_other(rig):
    night = short_night(rig.now, minutes=6)
    start = NightStart(track="bed/ann", sleeper="ann", t_ms=night.start_ms)
    rig.store(*with_answers([start, *live_blocks("ann", night), NightEnd(track="bed/ann", t_ms=night.end_ms)]))
    it = rig.set("00:10")
    rig.ack(ringing.start_test(rig.connection, rig.bed, rig.now).id)
    times = {"t_ms": at("00:03"), "expires_ms": at("00:04")}
    rig.store(AlarmCommand(track="bed/ann", occurrence=it, night=start.night, reason="Unheard.", **times))
    rig.go("00:10")
    assert first_command(rig.connection, start.night) is None
    rig.ack(it, when="00:10:03")
    shown = first_command(rig.connection, start.night)
    assert (shown.occurrence, shown.t_ms, shown.reason) == (it, at("00:10:03"), rig.commands[-1].reason)


def test_a_test_ring_returns_only_once_the_scheduler_has_seen_the_answer(rig, monkeypatch):
    def answer():
        rig.store(AlarmAck(track="bed/ann", occurrence=rig.commands[0].occurrence, unit="lamp", t_ms=rig.now))

    meanwhile = [rig.turn, answer, rig.turn]
    monkeypatch.setattr(ringing.clock, "now_ms", lambda: rig.now)
    monkeypatch.setattr(ringing.time, "sleep", lambda _: meanwhile.pop(0)())
    ring = ringing.run_test_ring(lambda: nullcontext(rig.connection), rig.bed, 60)
    assert (ring.units, ring.state, meanwhile) == (["lamp"], "ringing", [])


def test_a_rating_of_the_last_waking_reaches_the_next_window(rig):
    it = rig.set("07:00", "daily")
    with pytest.raises(SomnoError, match="no waking to rate"):
        rate_waking(rig.connection, rig.bed, 5, rig.now)
    rig.go("06:36")
    rig.ack(it)
    rig.ack(it, "snoozed")
    for rating in (1, 5):
        rate_waking(rig.connection, rig.bed, rating, rig.now)
    rig.turn()
    assert rig.published(WakeWindow)[-1].eagerness == eagerness([Waking(5, 24, 30)]) > 0


def test_one_bad_row_is_reported_once_and_stops_no_other_bed(rig, caplog):
    save_bed(rig.connection, bob := Bed("bob", "bob", "UTC"))
    service.set_alarm(rig.connection, bob, AlarmRequest(time(6), range(7)), rig.now)
    rig.connection.execute("UPDATE alarms SET zone = 'Gone/Away'; UPDATE alarm_occurrences SET round = -1")
    rig.set("07:00")
    rig.go("03:00", "05:00", "07:00")
    assert [each.track for each in rig.commands] == ["bed/ann"]
    assert caplog.text.count("cannot keep alarm 1") == caplog.text.count("cannot keep a bed's plan") == 1


def test_only_one_scheduler_acts_at_a_time(rig, postgres_url):
    rig.set("07:00")
    with database.connect(postgres_url) as other, scheduler_lock(other):
        rig.go("07:00")
        assert rig.rings == []
    rig.turn()
    assert len(rig.rings) == 1


def test_an_idle_turn_takes_as_many_statements_for_many_beds_as_for_one(rig, monkeypatch):
    def statements():
        rig.turn()
        seen, execute = [], rig.connection.execute
        with monkeypatch.context() as patch:
            patch.setattr(rig.connection, "execute", lambda *given: seen.append(given) or execute(*given))
            rig.turn()
        return len(seen)

    rig.set("07:00", "daily")
    for_one = statements()
    for number in range(30):
        save_bed(rig.connection, bed := Bed(f"b{number}", "bob", "UTC"))
        service.set_alarm(rig.connection, bed, AlarmRequest(time(6), range(7)), rig.now)
    assert statements() == for_one > 0
