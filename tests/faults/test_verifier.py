"""Each of the verifier's checks fails when it should."""

import copy
import random
from contextlib import closing
from functools import partial
from itertools import pairwise

import pytest

from somno.features.alerts.queries import add_alerts
from somno.features.alerts.states import Alert
from somno_agents.runtime.embedded import EmbeddedRunner
from somno_schemas.alarm import AlarmAck
from somno_schemas.channels import Channel
from somno_schemas.database import connect
from somno_schemas.faults import DeadLetter
from somno_schemas.samples import Samples
from somno_schemas.tracks import feed_of
from somno_schemas.wire import to_datetime
from tests.agents.stored import dump
from tests.faults.faults import FAULTS, choose_faults
from tests.faults.history import History, PlannedEpisode, Recovery, ScheduledAlarm, Span
from tests.faults.traffic import recorded_night
from tests.faults.verifier import verify

DEADLINE_MS = 1_700_000_000_000
NIGHT = recorded_night("ann", 1, 6, [Channel.RR])


@pytest.fixture
def history(postgres_url):
    """Of a run in which all went well."""
    rang = AlarmAck(track="bed/ann", occurrence="monday", unit="lamp", t_ms=DEADLINE_MS)
    letter = DeadLetter(topic="samples", agent="epoching", reason="not JSON", t_ms=DEADLINE_MS, payload=b"junk")
    with closing(EmbeddedRunner(postgres_url)) as runner:
        runner.publish([*NIGHT, rang, letter])
    return History(
        blocks={(feed_of(each.track), each.digest()) for each in NIGHT if isinstance(each, Samples)},
        garbage={b"junk"},
        clean=dump(postgres_url),
        alarms=[ScheduledAlarm("ann", 1, "monday", DEADLINE_MS - 15_000, DEADLINE_MS)],
        rings=[("monday", DEADLINE_MS + 1000)],
        recoveries=[Recovery("kill the sink", 30, "a night", 1)],
    )


def findings(history, url, statement):
    with connect(url) as connection:
        connection.execute(statement)
    return "\n".join(verify(history, url))


def test_a_run_at_the_very_limits_passes(history, postgres_url):
    assert verify(history, postgres_url) == []


@pytest.mark.parametrize(
    ("statement", "finding"),
    [
        ("UPDATE psd SET heart_rate = heart_rate + 1e-9 WHERE epoch = 5", "psd differs"),
        ("DELETE FROM stages WHERE epoch = 3", "stages differs from a clean run: 1 rows missing, 0 extra"),
        ("UPDATE night_epochs SET stage_live = 'other'", "night_epochs differs"),
        ("DELETE FROM alarm_commands", "alarm_commands differs"),
        ("DELETE FROM samples WHERE arrival = 2", "1 of 12 acknowledged blocks"),
        ("INSERT INTO samples SELECT feed, time, 'again', block FROM samples LIMIT 1", "1 stored blocks are repeats"),
        ("DELETE FROM dead_letters", "no dead letter"),
        ("UPDATE dead_letters SET payload = 'good'", "good messages became dead letters"),
        ("DELETE FROM alarm_acks", "0 rings in the database"),
    ],
)
def test_a_changed_database_is_detected(history, postgres_url, statement, finding):
    assert finding in findings(history, postgres_url, statement)


def test_a_night_with_late_samples_may_differ_live_but_not_in_the_morning(history, postgres_url):
    history.late_nights = {NIGHT[0].night}
    assert not findings(history, postgres_url, "DELETE FROM psd; UPDATE night_epochs SET stage_live = 'other'")
    assert "night_epochs differs" in findings(history, postgres_url, "UPDATE night_epochs SET stage = 'other'")
    assert "nights differs" in findings(history, postgres_url, "UPDATE nights SET summary = '{}'")


def test_a_wrong_ring_or_a_slow_recovery_is_detected(history, postgres_url):
    called_off = ScheduledAlarm("ann", 1, "monday", DEADLINE_MS, DEADLINE_MS, wanted=False)
    for field, value, finding in [
        ("rings", [], "rang 0 times"),
        ("rings", history.rings * 2, "rang 2 times"),
        ("rings", [("monday", DEADLINE_MS + 1001)], "1001 ms after its deadline"),
        ("rings", [("monday", DEADLINE_MS - 15_001)], "before its window"),
        ("alarms", [called_off], "rang 1 times, not 0"),
        ("alarms", [], "nobody set"),
        ("recoveries", [Recovery("kill the sink", 30.1, "a night", 7)], "took 30.1 s, at load 7.0"),
        ("recoveries", [Recovery("kill the sink", 5, "a night", 7, resumed=False)], "had not come"),
    ]:
        changed = copy.copy(history)
        setattr(changed, field, value)
        (line,) = verify(changed, postgres_url)
        assert finding in line


def test_a_missed_doubled_or_false_alert_is_detected(postgres_url):
    def found(raised_s, kind="low_spo2", told=lambda each: each, sensor="", ended_s=None, **changes):
        """What is wrong if an episode from 0 to 15 s had alerts at these times, of which the nurse was `told`."""
        with connect(postgres_url) as connection:
            connection.execute("TRUNCATE alerts RESTART IDENTITY CASCADE")
            for time in (to_datetime(DEADLINE_MS + round(1000 * each)) for each in raised_s):
                times = dict.fromkeys(("since", "raised_at", "calling_since", "called_at"), time)
                add_alerts(
                    connection, [Alert(bed="ann", sleeper="ann", kind=kind, sensor=sensor, state="cleared", **times)]
                )
            if ended_s:
                ended = to_datetime(DEADLINE_MS + 1000 * ended_s)
                connection.execute("INSERT INTO alert_steps (alert, kind, time) VALUES (1, 'ended', %s)", [ended])
        bodies = [{"id": n, "alert": n, "event": "raised", "bed": "ann", "kind": kind} for n in (1, 2)[: len(raised_s)]]
        fields = {"episodes": [PlannedEpisode("ann", kind, DEADLINE_MS, DEADLINE_MS + 15_000)]} | changes
        return "\n".join(verify(History(clean=clean, notifications=told(bodies), **fields), postgres_url))

    def spans(*times_s):
        return [Span(DEADLINE_MS + 1000 * begin, DEADLINE_MS + 1000 * end) for begin, end in pairwise(times_s)]

    clean, over = dump(postgres_url), {"id": 9, "event": "ended"}
    assert not found([-1], told=lambda each: [*each, over])
    assert "was missed" in found([])
    assert "raised 2 times" in found([2, 9], outages=spans(0, 15), held_up=spans(0, 15))
    assert "false alert" in found([-1.001])
    assert "false alert" in found([2], episodes=[PlannedEpisode("ann", "low_pulse", DEADLINE_MS, DEADLINE_MS + 1)])
    assert not found([], outages=spans(0, 15))
    assert "was missed" in found([], outages=spans(0, 7, 15))
    assert not found([2, 40], "sensor_silent", held_up=spans(30, 40))
    assert "raised 2 times" in found([2, 71], "sensor_silent", held_up=spans(30, 40))
    early = partial(found, [-2], "sensor_silent", held_up=spans(-20, -2))
    assert not early(sensor="oximeter", ended_s=30)
    assert "was missed" in early(sensor="oximeter", ended_s=14)
    assert "was missed" in early(sensor="mat", ended_s=30)
    assert "1 alerts did not reach" in found([2], told=lambda each: [])
    assert "1 alerts did not reach" in found([2], told=lambda each: [each[0] | {"bed": "bob"}])
    assert "1 alerts reached the receiver again" in found([2], told=lambda each: each * 2)
    assert "reached the receiver twice" in found([2], told=lambda each: [*each, over, over])


def test_a_seed_gives_the_same_faults_and_every_kind_before_any_repeats():
    first, again, other = (choose_faults(100, list(FAULTS), random.Random(seed)) for seed in (1, 1, 2))
    assert first == again != other
    assert sorted(first[: len(FAULTS)]) == sorted(FAULTS)
