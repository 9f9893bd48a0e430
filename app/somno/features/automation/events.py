"""Finds a bed's new events and state by comparing a snapshot with what was reported before. No I/O and no clock."""

from collections.abc import Iterator
from typing import Literal

from msgspec import Struct, field
from msgspec.structs import replace

from somno.features.alarm.states import State
from somno_schemas.clock import MINUTE_MS
from somno_schemas.night import Notice

# Anything older is history. A live epoch can be 3.5 minutes old: its own 30 s, a gateway's minute, epoching's two.
FRESH_MS = 5 * MINUTE_MS
# A late nudge would come to someone who has stopped snoring, or whose alarm is near.
NUDGE_WAITS_MS = 10_000

EventName = Literal[
    "sleep_tracking_started", "sleep_tracking_stopped", "smart_period",
    "alarm_alert_start", "alarm_alert_dismiss", "alarm_snooze_clicked", "alarm_rescheduled",
    "time_to_bed_alarm_alert", "awake", "not_awake", "light_sleep", "deep_sleep", "rem", "sound_event_snore",
    "antisnoring",
]  # fmt: skip
_STAGE_EVENTS: dict[str, EventName] = {"wake": "awake", "light": "light_sleep", "deep": "deep_sleep", "rem": "rem"}


class Event(Struct, frozen=True, omit_defaults=True):
    """An event in Sleep as Android's format. An alarm's `value1` is its time in Unix ms, and `value2` its label."""

    event: EventName
    value1: str | None = None
    value2: str | None = None


class LiveStage(Struct, frozen=True):
    """One epoch's live stage."""

    t_ms: int
    presence: str
    in_bed: bool | None
    stage: str | None


class LiveSnoring(Struct, frozen=True):
    """Whether there was snoring in one epoch."""

    t_ms: int
    snoring: bool | None


class NextAlarm(Struct, frozen=True):
    """The deadline and the label of a coming alarm."""

    deadline_ms: int
    label: str


class NightScore(Struct, frozen=True):
    """A finished night's score, with the notices that qualify it."""

    night: str
    score: float | None
    notices: list[Notice] = []


class Ack(Struct, frozen=True):
    """A unit's acknowledgement of one round of an alarm."""

    event: str
    round: int
    t_ms: int


class ActiveOccurrence(Struct, frozen=True):
    """An occurrence whose window has opened. `deadlines_ms` are those of the rounds that have come due."""

    id: str
    state: State
    round: int
    deadline_ms: int
    label: str
    deadlines_ms: dict[int, int | None]
    acks: list[Ack]


class LastingAlert(Struct, frozen=True):
    """An alert whose condition is not over."""

    id: int
    kind: str
    state: str


class Snapshot(Struct, frozen=True, kw_only=True):
    """A bed's live track and alarms, as they are stored at one moment.

    `night` is its newest. The epochs are fresh, in order, and not yet reported. `reminder` is the alarm whose bedtime
    reminder has just come due. `corrections_sum` changes whenever a correction is made or undone.
    `nudge_ms` is the time of a nudge that is still fresh.
    """

    bed: str
    sensing: bool = False
    has_mat: bool = False
    on_mat: bool = False
    night: str | None = None
    is_open: bool = False
    stages: list[LiveStage] = []
    snoring: list[LiveSnoring] = []
    occurrences: list[ActiveOccurrence] = []
    next_alarm: NextAlarm | None = None
    reminder: NextAlarm | None = None
    last_night: NightScore | None = None
    corrections_sum: int = 0
    nudge_ms: int | None = None
    has_alert_rules: bool = False
    alerts: list[LastingAlert] = []


class Reported(Struct, frozen=True, kw_only=True):
    """What automations have been told of a bed. It is stored, so that a restart repeats no event.

    `night` was reported as started, and `ended` as stopped. `checked_ms` is the minute of the last snapshot.
    """

    checked_ms: int = field(default=0, name="watched_ms")
    night: str | None = None
    ended: str | None = None
    stage: str | None = None
    last_stage: LiveStage | None = field(default=None, name="staged")
    last_snoring: LiveSnoring | None = field(default=None, name="heard")
    alarm_steps: list[str] = []
    next_alarm: NextAlarm | None = None
    last_night: NightScore | None = None
    corrections_sum: int = 0
    nudge_ms: int | None = None


class BedState(Struct, frozen=True, kw_only=True):
    """The values of a bed's entities in Home Assistant. None is what the sensors cannot show."""

    sensing: bool
    in_bed: bool | None
    stage: str | None
    snoring: bool | None
    next_alarm_ms: int | None
    score: float | None
    notices: list[Notice] = []
    has_alert_rules: bool = False
    alerts: list[LastingAlert] = []


def detect_events(reported: Reported, snapshot: Snapshot, now_ms: int) -> tuple[Reported, list[Event]]:
    """Returns what will have been reported once the new events are sent, and those events in order."""
    events: list[Event] = []
    if reported.night != snapshot.night:
        reported = _stop_tracking(reported, events)
    if reported.night is None and snapshot.is_open and snapshot.stages:
        reported = replace(reported, night=snapshot.night)
        events.append(Event("sleep_tracking_started"))
    if reported.night:
        reported = _follow_epochs(reported, snapshot, events)
    reported = _follow_alarms(reported, snapshot, now_ms, events)
    if snapshot.nudge_ms not in (None, reported.nudge_ms):
        reported = replace(reported, nudge_ms=snapshot.nudge_ms)
        events.append(Event("antisnoring"))
    if not snapshot.is_open:
        reported = _stop_tracking(reported, events)
    reported = replace(reported, last_night=_last_night(reported, snapshot), corrections_sum=snapshot.corrections_sum)
    return replace(reported, checked_ms=now_ms - now_ms % MINUTE_MS), events


def state_of(reported: Reported, snapshot: Snapshot, now_ms: int) -> BedState:
    """A bed's current state. Epochs that are no longer fresh count as unknown."""
    since_ms, stage, snoring = now_ms - FRESH_MS, reported.last_stage, reported.last_snoring
    stage = stage if snapshot.sensing and stage and stage.t_ms > since_ms else None
    snoring = snoring if snapshot.sensing and snoring and snoring.t_ms > since_ms else None
    # There are no epochs between nights, nor in a night's first minutes.
    by_mat = snapshot.on_mat if snapshot.has_mat and (snapshot.on_mat or not snapshot.is_open) else None
    return BedState(
        sensing=snapshot.sensing,
        in_bed=_in_bed(stage) if stage else by_mat,
        stage=stage.stage if stage else None,
        snoring=snoring.snoring if snoring else None,
        next_alarm_ms=reported.next_alarm.deadline_ms if reported.next_alarm else None,
        score=reported.last_night.score if reported.last_night else None,
        notices=reported.last_night.notices if reported.last_night else [],
        has_alert_rules=snapshot.has_alert_rules,
        alerts=snapshot.alerts,
    )


def _in_bed(epoch: LiveStage) -> bool | None:
    return {"present": True, "out_of_bed": False}.get(epoch.presence, epoch.in_bed)


def _stop_tracking(reported: Reported, events: list[Event]) -> Reported:
    if reported.night is None:
        return reported
    events.append(Event("sleep_tracking_stopped"))
    return replace(reported, night=None, ended=reported.night, stage=None, last_stage=None, last_snoring=None)


def _follow_epochs(reported: Reported, snapshot: Snapshot, events: list[Event]) -> Reported:
    epochs: list[LiveStage | LiveSnoring] = [*snapshot.stages, *snapshot.snoring]
    for epoch in sorted(epochs, key=lambda each: each.t_ms):
        if isinstance(epoch, LiveSnoring):
            if epoch.snoring and not (reported.last_snoring and reported.last_snoring.snoring):
                events.append(Event("sound_event_snore"))
            reported = replace(reported, last_snoring=epoch)
            continue
        # A gap says nothing about the sleeper, so the stage from before it stands.
        stage = "wake" if epoch.presence == "out_of_bed" else epoch.stage or reported.stage
        if stage and stage != reported.stage:
            if stage != "wake" and reported.stage in (None, "wake"):
                events.append(Event("not_awake"))
            events.append(Event(_STAGE_EVENTS[stage]))
        reported = replace(reported, stage=stage, last_stage=epoch)
    return reported


def _follow_alarms(reported: Reported, snapshot: Snapshot, now_ms: int, events: list[Event]) -> Reported:
    steps = []
    for occ in snapshot.occurrences:
        for name, round_, t_ms in _alarm_steps(occ, now_ms):
            steps.append(f"{occ.id} {name} {round_}")
            # What was done at the command line has no time of its own: it happened since the last check.
            if steps[-1] not in reported.alarm_steps and (t_ms or reported.checked_ms) > now_ms - FRESH_MS:
                events.append(_alarm_event(name, occ.deadlines_ms.get(round_) or occ.deadline_ms, occ.label))
    if reminder := snapshot.reminder:
        steps.append(f"bedtime {reminder.deadline_ms}")
        if steps[-1] not in reported.alarm_steps and not snapshot.is_open:
            events.append(_alarm_event("time_to_bed_alarm_alert", reminder.deadline_ms, reminder.label))
    if (coming := snapshot.next_alarm) != reported.next_alarm:
        name = "alarm_rescheduled"
        events.append(_alarm_event(name, coming.deadline_ms, coming.label) if coming else Event(name))
    return replace(reported, alarm_steps=steps, next_alarm=coming)


def _alarm_steps(occ: ActiveOccurrence, now_ms: int) -> Iterator[tuple[EventName, int, int | None]]:
    """All that has happened to an occurrence, in order: the event, its round, and its time if a unit gave one."""

    def first(event: str, round_: int | None) -> int | None:
        return min(
            (each.t_ms for each in occ.acks if each.event == event and round_ in (None, each.round)), default=None
        )

    if occ.state == "open":
        yield "smart_period", 0, now_ms
    for round_ in range(occ.round + 1):
        if round_:
            yield "alarm_snooze_clicked", round_, first("snoozed", round_ - 1)
        if rang_ms := first("rang", round_):
            yield "alarm_alert_start", round_, rang_ms
    # Switching off an alarm that has rung must also end whatever its ring set going.
    if occ.state == "dismissed" or (occ.state == "cancelled" and first("rang", None)):
        yield "alarm_alert_dismiss", occ.round, first("dismissed", None)


def _alarm_event(name: EventName, t_ms: int, label: str) -> Event:
    return Event(name, str(t_ms), label or None)


def _last_night(reported: Reported, snapshot: Snapshot) -> NightScore | None:
    """A score is taken when a live night ends, and after a correction. A backlog or a rescoring changes nothing."""
    newest = snapshot.last_night
    if newest is None or not reported.checked_ms or reported.corrections_sum != snapshot.corrections_sum:
        return newest
    is_new = reported.last_night is None or reported.last_night.night != newest.night
    return newest if is_new and newest.night == reported.ended else reported.last_night
