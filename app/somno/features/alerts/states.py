"""The life of an alert, as one transition table. No I/O and no clock."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

# An acknowledged alert that still lasts after this long calls again. A sensor may have to wait to be mended.
REMIND_AFTER, REMIND_OF_SENSOR_AFTER = timedelta(minutes=15), timedelta(hours=1)
# A condition that is back this soon after its end continues its alert, if nobody has seen that yet.
RETURN_WITHIN = timedelta(minutes=10)
# An acknowledged alert calls again when its value has moved this far: points of oxygen, or beats a minute.
WORSE_BY = {"low_spo2": -5, "low_pulse": -10, "high_pulse": 20}

Kind = Literal["low_spo2", "low_pulse", "high_pulse", "out_of_bed", "sensor_silent", "pipeline_stopped"]
# `ended` is an alert whose condition is over, and that nobody has acknowledged.
State = Literal["raised", "escalated", "acknowledged", "ended", "cleared"]
EventKind = Literal[
    "met", "over", "recur", "worsen", "remind", "repeat", "escalate", "acknowledge", "close", "withdraw"
]
StepKind = Literal[
    "raised", "repeated", "escalated", "acknowledged", "reminded", "worsened", "ended", "returned", "cleared"
]
Outcome = Literal["over", "hours_ended", "rule_off", "bed_changed", "replaced", "closed"]

# The states in which an alert calls for somebody, and the steps with which it does.
CALLING: tuple[State, ...] = ("raised", "escalated")
CALLS: tuple[StepKind, ...] = ("raised", "repeated", "escalated", "reminded", "worsened", "returned")
LASTING: tuple[State, ...] = (*CALLING, "acknowledged")
ON_LEVELS: tuple[Kind, ...] = ("low_spo2", "low_pulse", "high_pulse")


class Alert(Struct, frozen=True, kw_only=True):
    """One condition of one bed, from when its rule was met.

    `since` is when the condition began, and `value` its worst reading. `sensor` is empty unless a sensor is silent.
    `calling_since` is when it was raised or last called anew, `called_at` its last call of any kind, and `level` how
    often it has been passed on since `calling_since`. The `acknowledged` fields are of the last acknowledgement,
    or of its closing.
    """

    id: int = 0
    bed: str
    sleeper: str
    kind: Kind
    sensor: str = ""
    state: State = "raised"
    since: datetime
    value: float | None = None
    raised_at: datetime
    calling_since: datetime
    called_at: datetime
    level: int = 0
    acknowledged_at: datetime | None = None
    acknowledged_by: str | None = None
    acknowledged_value: float | None = None
    ended_at: datetime | None = None
    cleared_at: datetime | None = None
    outcome: Outcome | None = None


class Event(NamedTuple):
    """An input of the state machine. `by` is who acknowledges or closes, and `outcome` why it ends or is withdrawn."""

    kind: EventKind
    time: datetime
    by: str | None = None
    outcome: Outcome = "over"


class Step(NamedTuple):
    """A transition that was taken, with the alert's `level` after it."""

    kind: StepKind
    time: datetime
    level: int = 0
    by: str | None = None


def _call(alert: Alert, event: Event) -> Alert:
    return replace(alert, called_at=event.time)


def _pass_on(alert: Alert, event: Event) -> Alert:
    return replace(alert, called_at=event.time, level=alert.level + 1)


def _call_anew(alert: Alert, event: Event) -> Alert:
    return replace(alert, calling_since=event.time, called_at=event.time, level=0)


def _resume(alert: Alert, event: Event) -> Alert:
    # Its level and `calling_since` stay, or a condition that comes and goes would never be passed on.
    return replace(alert, called_at=event.time, ended_at=None, outcome=None)


def _acknowledge(alert: Alert, event: Event) -> Alert:
    return replace(alert, acknowledged_at=event.time, acknowledged_by=event.by, acknowledged_value=alert.value)


def _end(alert: Alert, event: Event) -> Alert:
    return replace(alert, ended_at=event.time, outcome=None if event.outcome == "over" else event.outcome)


def _clear(alert: Alert, event: Event) -> Alert:
    outcome = alert.outcome or event.outcome
    return replace(alert, ended_at=alert.ended_at or event.time, cleared_at=event.time, outcome=outcome)


def _acknowledge_and_clear(alert: Alert, event: Event) -> Alert:
    return _clear(_acknowledge(alert, event), event)


def _close(alert: Alert, event: Event) -> Alert:
    return _acknowledge_and_clear(alert, event._replace(outcome="closed"))


Effect = Callable[[Alert, Event], Alert]

# (from these states, on this event, to this state, as this step, with this effect). Anything else changes nothing.
TRANSITIONS: tuple[tuple[tuple[State, ...], EventKind, State | None, StepKind, Effect], ...] = (
    (CALLING, "repeat", None, "repeated", _call),
    (CALLING, "escalate", "escalated", "escalated", _pass_on),
    (CALLING, "acknowledge", "acknowledged", "acknowledged", _acknowledge),
    (CALLING, "over", "ended", "ended", _end),
    (("acknowledged",), "remind", "raised", "reminded", _call_anew),
    (("acknowledged",), "worsen", "raised", "worsened", _call_anew),
    (("acknowledged",), "recur", "raised", "returned", _call_anew),
    (("acknowledged",), "over", "cleared", "cleared", _clear),
    (("acknowledged",), "close", "cleared", "cleared", _close),
    (("ended",), "met", "raised", "returned", _resume),
    (("ended",), "acknowledge", "cleared", "cleared", _acknowledge_and_clear),
    ((*LASTING, "ended"), "withdraw", "cleared", "cleared", _clear),
)


def step(alert: Alert, event: Event) -> tuple[Alert, Step | None]:
    """The alert after an event, and the step that it took, if any."""
    for states, kind, to, taken, effect in TRANSITIONS:
        if alert.state in states and event.kind == kind:
            after = replace(effect(alert, event), state=to or alert.state)
            return after, Step(taken, event.time, after.level, event.by)
    return alert, None


def still_met(alert: Alert, since: datetime, value: float | None, now: datetime) -> tuple[Alert, Step | None]:
    """An open alert after a status that shows its condition, which has lasted `since` and now reads `value`."""
    worse_by = WORSE_BY.get(alert.kind)
    if worse_by and value is not None and (alert.value is None or (value - alert.value) * worse_by > 0):
        alert = replace(alert, value=value)
    if alert.state != "acknowledged" or alert.acknowledged_at is None:
        return step(alert, Event("met", now))
    if since > alert.acknowledged_at:  # it ended and began again while the job was not running
        return step(alert, Event("recur", now))
    known = alert.acknowledged_value
    if worse_by and value is not None and known is not None and (value - known) / worse_by >= 1:
        return step(alert, Event("worsen", now))
    if now - alert.acknowledged_at >= (REMIND_OF_SENSOR_AFTER if alert.kind == "sensor_silent" else REMIND_AFTER):
        return step(alert, Event("remind", now))
    return alert, None


def is_past(alert: Alert, now: datetime) -> bool:
    """Whether an alert ended so long ago that its condition, if it is met again, gets a new one."""
    return alert.ended_at is not None and now - alert.ended_at > RETURN_WITHIN
