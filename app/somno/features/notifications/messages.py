"""What a receiver is told. No I/O."""

from collections.abc import Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

from msgspec import Struct

from somno.core.rendering import clock
from somno.core.wording import abridged_list
from somno.features.alerts.states import CALLS, Alert, Step
from somno.features.alerts.wording import TITLES, headline

_BEDS_NAMED = 5
# So many of the longest names fit in the 4,096 bytes of an ntfy message.
_BEDS_LISTED = 50
_CALL = "Nobody has acknowledged it."
# Each step's word before the title, and its sentence.
_WORDS = {
    "raised": ("", ""),
    "repeated": ("Still open", _CALL),
    "escalated": ("Escalated", _CALL),
    "reminded": ("Still going on", "It was acknowledged, but is not over."),
    "worsened": ("Worse", "It has got worse since it was acknowledged."),
    "returned": ("Again", "It is back."),
    "acknowledged": ("Acknowledged", "{by} has acknowledged it."),
    "ended": ("Over", "It is over, and nobody has acknowledged it."),
    "cleared": ("Cleared", "It is over."),
}
_WITHDRAWN = {
    "rule_off": "Its rule was switched off, so it may not be over.",
    "bed_changed": "The bed has another sleeper now, or none.",
    "replaced": "A newer alert takes its place.",
    "closed": "{by} has closed it while its sensor is silent, so no reading shows that it is over.",
}


class Message(Struct, frozen=True, kw_only=True):
    """A step of an alert, or a test. A webhook gets it as it is, and `id` is the same for all receivers."""

    id: str
    event: str
    title: str
    text: str
    time: datetime
    alert: int | None = None
    kind: str | None = None
    bed: str | None = None
    sleeper: str | None = None
    sensor: str | None = None
    value: float | None = None
    since: datetime | None = None
    by: str | None = None

    @property
    def is_call(self) -> bool:
        """Whether it should wake somebody. A test does, to show that it would."""
        return self.event in (*CALLS, "test")


def step_message(step_id: int, step: Step, group: Sequence[Alert], names: dict[str, str], zone: str) -> Message:
    """The message of a step that one alert has taken, or a stopped pipeline on several beds. `names` are full names."""
    alert = group[0]
    word, sentence = _WORDS[step.kind]
    if step.kind in ("ended", "cleared") and alert.outcome == "hours_ended":
        word, sentence = "No longer watched", "Its rule's hours have ended, so it may not be over."
    if step.kind == "cleared":
        sentence = _WITHDRAWN.get(alert.outcome or "", sentence + " {by} has acknowledged it." * bool(step.by))
    who = f"{names.get(alert.sleeper, alert.sleeper)}, bed {alert.bed}"
    if len(group) > 1:
        who = f"Beds {abridged_list([each.bed for each in group], _BEDS_LISTED)}"
    since, time = (clock(each.astimezone(ZoneInfo(zone))) for each in (alert.since, step.time))
    news = sentence.format(by=names.get(step.by or "", step.by or "Somebody"))
    return Message(
        id=f"step-{step_id}",
        event=step.kind,
        title=f"{word}{' · ' * bool(word)}{headline(group)}",
        text=f"{who}: {TITLES[alert.kind].lower()} since {since}." + (f"\n{time}: {news}" if news else ""),
        time=step.time,
        alert=alert.id,
        kind=alert.kind,
        bed=alert.bed,
        sleeper=alert.sleeper,
        sensor=alert.sensor or None,
        value=alert.value,
        since=alert.since,
        by=step.by,
    )


def trial_message(delivery_id: int, time: datetime) -> Message:
    """The test that a person sends themselves."""
    text = "This is a test. Alerts reach you like this, and name the bed."
    return Message(id=f"test-{delivery_id}", event="test", title="Test from Somno", text=text, time=time)


def outage_message(event: str, beds: Sequence[str], since: datetime, now: datetime) -> Message:
    """Says that the database is down, so that no alert can be raised; or, as `cleared`, that it is back."""
    named = f"{'Beds' if len(beds) > 1 else 'Bed'} {abridged_list(beds, _BEDS_NAMED)}"
    title, text = f"{named}: {TITLES['pipeline_stopped']}", "Somno cannot reach its database, and can raise no alerts."
    if event == "cleared":
        title, text = f"Cleared · {title}", "Somno has its database back."
    return Message(
        id=f"outage-{now.timestamp():.0f}-{event}-{beds[0]}",
        event=event,
        title=title,
        text=text,
        time=now,
        kind="pipeline_stopped",
        bed=beds[0],
        since=since,
    )
