"""The job, on a real database, with statuses as the sink stores them and a clock that the test moves."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import msgspec
import pytest
from prometheus_client import REGISTRY

from somno.core.queries.beds import Bed, alert_rules_by_bed, find_bed, save_bed
from somno.features.alerts import queries, service, wording
from somno.features.alerts.rules import set_rules
from somno.features.alerts.service import acknowledge, grouped
from somno.features.alerts.watch import AlertWatch
from somno.features.notifications.messages import step_message
from somno.ops.retention import delete_expired
from somno_schemas.alerts import AlertRules, BedStatus, Condition
from somno_schemas.clock import DAY_MS, now_ms
from somno_schemas.database import connect
from somno_schemas.errors import SomnoError
from somno_schemas.wire import to_datetime
from tests.agents.agents import test_alerts as agent

RULES = AlertRules(spo2_below=88, sensor_silent_for_s=60)
STORE = """
INSERT INTO bed_status VALUES (%s, %s, %s)
ON CONFLICT (track) DO UPDATE SET time = excluded.time, message = excluded.message
"""


class Ward:
    def __init__(self, connection):
        self.connection, self.t_ms, self.last_step = connection, now_ms() - 100 * DAY_MS, 0
        for name in "abc":
            save_bed(connection, bed := Bed(name, name, "UTC"))
            set_rules(connection, bed, RULES)
        self.restart()

    def restart(self):
        self.watch = AlertWatch(lambda: self.t_ms, lambda: self.t_ms)

    def says(self, beds, *conditions, age_s=0, **fields):
        for bed in beds:
            known = {"rules": alert_rules_by_bed(self.connection).get(bed), "sleeper": bed} | fields
            t_ms = self.t_ms - age_s * 1000
            status = BedStatus(track=f"bed/{bed}", t_ms=t_ms, conditions=list(conditions), **known)
            self.connection.execute(STORE, [status.track, to_datetime(t_ms), msgspec.json.encode(status).decode()])

    def wait(self, seconds):
        self.t_ms += seconds * 1000

    def run(self):
        """The steps since the last run."""
        self.watch.watch_beds(self.connection)
        steps = queries.steps_after(self.connection, self.last_step)
        self.last_step = steps[-1][0] if steps else self.last_step
        return [f"{alert.bed} {alert.kind} {step.kind}" for _, step, alert in steps]

    def acknowledge(self, alert_id, by="nurse", sleepers=None):
        return acknowledge(self.connection, alert_id, by, sleepers, to_datetime(self.t_ms))

    def low(self, value=85):
        return Condition("low_spo2", "ring", self.t_ms - 30_000, value)


@pytest.fixture
def ward(connection):
    return Ward(connection)


def test_an_alert_is_raised_once_and_outlasts_restarts_silence_and_being_unseen(ward, postgres_url):
    low = ward.low()
    ward.says("a", low, age_s=31)
    ward.says("b", low, rules=AlertRules(spo2_below=95))
    assert ward.run() == []

    ward.says("a", low)

    def another_server(_):
        with closing(connect(postgres_url)) as own:
            AlertWatch(lambda: ward.t_ms).watch_beds(own)

    with ThreadPoolExecutor() as pool:
        list(pool.map(another_server, range(4)))
    ward.restart()
    assert ward.run() == ["a low_spo2 raised"]
    ward.wait(20)
    ward.says("a", age_s=35)
    assert ward.run() == []
    assert REGISTRY.get_sample_value("somno_alerts_open", {"kind": "low_spo2"}) == 1
    assert REGISTRY.get_sample_value("somno_alert_wait_seconds") == 20

    def after(seconds, *conditions):
        ward.wait(seconds)
        ward.says("a", *conditions)
        ward.says("bc")
        return [step.removeprefix("a low_spo2 ") for step in ward.run()]

    assert after(1) == ["ended"]
    assert after(60, ward.low()) == ["returned"]
    assert after(1) == ["ended"]
    assert after(3600) == []
    low = ward.low()
    assert after(1, low) == ["cleared", "raised"]
    [second] = queries.open_alerts(ward.connection)
    assert ward.acknowledge(second.id) == ward.acknowledge(second.id, "another")
    assert after(1, low) == ["acknowledged"]
    low = msgspec.structs.replace(low, value=80)
    assert after(1, low) == ["worsened"]
    ward.acknowledge(second.id)
    assert after(899, low) == ["acknowledged"]
    assert after(1, low) == ["reminded"]
    ward.acknowledge(second.id)
    assert after(1) == ["acknowledged", "cleared"]
    history = queries.alerts_of(ward.connection, "a")
    assert [(it.value, it.outcome, it.acknowledged_by) for it in history] == [
        (85, "replaced", None),
        (80, "over", "nurse"),
    ]

    assert after(1, ward.low()) == ["raised"]
    delete_expired(ward.connection)
    assert [alert.state for alert in queries.alerts_of(ward.connection, "a")] == ["raised"]


@pytest.mark.parametrize(
    ("rule", "kind", "channel", "worst", "bad", "good"),
    [
        ({"spo2_below": 88}, "low_spo2", "spo2", 78, 86, 97),
        ({"pulse_above": 130}, "high_pulse", "heart_rate", 170, 140, 60),
    ],
)
def test_an_alert_whose_sensor_was_taken_off_can_be_closed_until_the_next_bad_reading(
    connection, rule, kind, channel, worst, bad, good
):
    """The statuses are the real agent's."""
    bed = agent.Bed(**rule)
    save_bed(connection, stored := Bed("left", "ann", agent.ZONE))
    set_rules(connection, stored, AlertRules(**rule))
    watch = AlertWatch(lambda: bed.now_ms, lambda: bed.now_ms)

    def after(seconds, value=None):
        for _ in range(seconds // 5):
            bed.wait(5) if value is None else bed.send(5, **{channel: value})
            message = msgspec.json.encode(bed.status).decode()
            connection.execute(STORE, [agent.TRACK, to_datetime(bed.status.t_ms), message])
            watch.watch_beds(connection)
        return queries.open_alerts(connection)

    def close(alert, late_s=0):
        return service.close(connection, alert.id, "nurse", ["ann"], to_datetime(bed.now_ms + 1000 * late_s))

    [first] = after(40, worst)
    with pytest.raises(SomnoError, match="acknowledge it first"):
        close(first)
    acknowledge(connection, first.id, "another", None, to_datetime(bed.now_ms))
    after(85)
    with pytest.raises(SomnoError, match="still gives readings"):
        close(first)
    after(10, 0)  # a probe that lies on the table
    with pytest.raises(SomnoError, match="no word from this bed"):
        close(first, late_s=31)
    assert service.close(connection, first.id, "stranger", ["bob"], to_datetime(bed.now_ms)) is None

    closed = close(first)
    assert (closed.state, closed.outcome, closed.acknowledged_by) == ("cleared", "closed", "nurse")
    assert close(first) == closed
    steps = [(step.kind, step.by) for _, step, _ in queries.steps_after(connection, 0)]
    assert steps == [("raised", None), ("acknowledged", "another"), ("cleared", "nurse")]
    told = step_message(3, queries.steps_after(connection, 0)[-1][1], [closed], {}, "UTC").text
    assert told.endswith("nurse has closed it while its sensor is silent, so no reading shows that it is over.")
    watch = AlertWatch(lambda: bed.now_ms, lambda: bed.now_ms)
    assert after(120) == after(10, good) == []
    assert bed.kinds == [kind]

    [second] = after(5, bad)
    assert (second.state, second.kind, second.value, second.since > closed.ended_at) == ("raised", kind, bad, True)
    acknowledge(connection, second.id, "nurse", None, to_datetime(bed.now_ms))
    assert [(it.id, it.state, it.value) for it in after(30, bad)] == [(second.id, "acknowledged", bad)]
    after(100)
    close(second)
    assert after(20) == after(60, good) == bed.kinds == []


def test_a_rule_that_is_switched_off_and_a_bed_that_changes_hands_clear_their_alerts(ward):
    conditions = ward.low(), *(Condition("sensor_silent", sensor, ward.t_ms) for sensor in ("mat", "strap"))
    ward.says("abc", *conditions)
    assert len(ward.run()) == 9

    set_rules(ward.connection, find_bed(ward.connection, "a"), AlertRules(spo2_below=88))
    set_rules(ward.connection, find_bed(ward.connection, "b"), AlertRules())
    save_bed(ward.connection, Bed("c", "newcomer", "UTC"))

    assert {step.split()[-1] for step in ward.run() + ward.run()} == {"cleared"}
    outcomes = {bed: [alert.outcome for alert in queries.alerts_of(ward.connection, bed)] for bed in "abc"}
    assert outcomes == {"a": [None, "rule_off", "rule_off"], "b": ["rule_off"] * 3, "c": ["bed_changed"] * 3}


def test_a_stopped_pipeline_is_told_once_for_all_of_a_persons_beds_and_not_at_a_start(ward):
    ward.run()
    ward.wait(110)
    assert ward.run() == []
    for bed, age_s in (("a", 9), ("b", 4), ("c", 0)):
        ward.says(bed, age_s=age_s)
    runs = []
    for _ in range(70):
        runs.append(ward.run())
        ward.wait(1)
    assert {second: sorted(steps) for second, steps in enumerate(runs) if steps} == {
        51: [f"{bed} pipeline_stopped raised" for bed in "abc"]
    }
    [group] = grouped(queries.open_alerts(ward.connection, ["a", "b"]))
    assert wording.headline(group) == "Beds a, b: Not being watched"

    ward.restart()
    ward.acknowledge(group[0].id, sleepers=["a", "b"])
    assert ward.run() == [f"{bed} pipeline_stopped acknowledged" for bed in "ab"]
    ward.says("abc")
    assert ward.run() == ["a pipeline_stopped cleared", "b pipeline_stopped cleared", "c pipeline_stopped ended"]


@pytest.mark.parametrize("acknowledged_first", [True, False])
def test_an_alert_that_ends_with_its_rules_hours_is_not_called_over(ward, acknowledged_first):
    begin, end = (f"{to_datetime(ward.t_ms + minutes * 60_000):%H:%M}" for minutes in (-60, 5))
    rules = AlertRules(out_of_bed_for_s=60, out_of_bed_from=begin, out_of_bed_until=end)
    for name in "abc":
        set_rules(ward.connection, Bed(name, name, "UTC"), rules)
    ward.says("ab", Condition("out_of_bed", "mat", ward.t_ms - 90_000))
    ward.run()
    ids = [alert.id for alert in queries.open_alerts(ward.connection)]
    for alert_id in ids * acknowledged_first:
        ward.acknowledge(alert_id)
    for seconds, beds in ((1, "ac"), (300, "abc")):
        ward.wait(seconds)
        ward.says(beds)
        ward.run()
    *_, back, still_out = (
        step_message(1, step, [alert], {}, "UTC").text for _, step, alert in queries.steps_after(ward.connection, 0)
    )
    assert "It is over" in back
    assert "hours have ended, so it may not be over" in still_out
    for alert_id in ids:
        ward.acknowledge(alert_id)
    ended = [queries.alerts_of(ward.connection, bed)[0] for bed in "ab"]
    assert [(it.outcome, wording.cut_short(it)) for it in ended] == [
        ("over", None),
        ("hours_ended", "Its rule's hours ended"),
    ]
