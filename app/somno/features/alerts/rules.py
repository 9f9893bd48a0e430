"""A bed's alert rules: checking, saving and describing them."""

import math
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import msgspec

from somno.core.queries.accounts import Account, supervised_by
from somno.core.queries.beds import Bed, alert_rules_by_bed, all_beds, save_alert_rules
from somno.core.queries.devices import newest_readings
from somno.features.alerts import queries
from somno.features.alerts.states import Kind
from somno_agents.agents.alerts.hours import began_ms
from somno_schemas.alerts import DEFAULT_PULSE_FOR_S, DEFAULT_RULES, DEFAULT_SPO2_FOR_S, AlertRules
from somno_schemas.channels import ROOM, Channel
from somno_schemas.database import Connection
from somno_schemas.errors import SomnoError
from somno_schemas.wire import to_ms

CAUTION = "Somno is not a medical device or a nurse-call system. An alert can be late, wrong or missing."

_LATELY = timedelta(days=7)
_PULSE = (Channel.HEART_RATE, Channel.RR, Channel.ECG)


class RuleSpec(NamedTuple):
    """A rule's keys in `AlertRules`, of which the first switches it on, and the channels of which it needs one."""

    keys: tuple[str, ...]
    channels: tuple[Channel, ...]
    needs: str


RULES: dict[Kind, RuleSpec] = {
    "out_of_bed": RuleSpec(
        ("out_of_bed_for_s", "out_of_bed_from", "out_of_bed_until"), (Channel.MAT,), "a pressure mat"
    ),
    "sensor_silent": RuleSpec(
        ("sensor_silent_for_s", "sensor_silent_from", "sensor_silent_until"),
        tuple(channel for channel in Channel if channel not in ROOM),
        "any sensor that measures the sleeper",
    ),
    "low_spo2": RuleSpec(("spo2_below", "spo2_for_s"), (Channel.SPO2,), "an oximeter"),
    "low_pulse": RuleSpec(("pulse_below", "pulse_for_s"), _PULSE, "a heart rate sensor or an oximeter"),
    "high_pulse": RuleSpec(("pulse_above", "pulse_for_s"), _PULSE, "a heart rate sensor or an oximeter"),
}
_TIME = "a time of day, such as 22:00"
_SPAN = "a whole number of seconds, up to 12 hours"
_PULSES = "a whole number from 26 to 239"
# What each key is called in an error, and what it takes.
_KEYS = {
    "spo2_below": ("the oxygen level", "a whole percentage from 51 to 100"),
    "spo2_for_s": ("the time for low oxygen", _SPAN),
    "pulse_below": ("the lowest pulse", _PULSES),
    "pulse_above": ("the highest pulse", _PULSES),
    "pulse_for_s": ("the time for the pulse", _SPAN),
    "out_of_bed_for_s": ("the time out of bed", _SPAN),
    "out_of_bed_from": ("the start of the hours for being out of bed", _TIME),
    "out_of_bed_until": ("the end of the hours for being out of bed", _TIME),
    "sensor_silent_for_s": ("the time for a silent sensor", _SPAN),
    "sensor_silent_from": ("the start of the hours for a silent sensor", _TIME),
    "sensor_silent_until": ("the end of the hours for a silent sensor", _TIME),
}


def checked_rules(given: dict[str, Any]) -> AlertRules:
    """Rules from their keys, with numbers also as text. Raises SomnoError, which names the cause."""
    try:
        return msgspec.convert(given, AlertRules, strict=False)
    except msgspec.ValidationError as error:
        key = next((key for key in _KEYS if f"`$.{key}`" in str(error)), None)
        raise SomnoError("{} must be {}".format(*_KEYS[key]) if key else str(error)) from None


def sensors_for(connection: Connection, bed: Bed, now: datetime) -> dict[Kind, list[str]]:
    """For each rule, the bed's sensors that have lately sent what it needs."""
    lately = [each for each in newest_readings(connection, bed.name) if now - each.heard_at < _LATELY]
    return {
        kind: sorted({each.source for each in lately if each.channel in rule.channels}) for kind, rule in RULES.items()
    }


def is_on(rules: AlertRules, kind: Kind) -> bool:
    """Whether these rules can raise this kind of alert."""
    return rules.any_on if kind == "pipeline_stopped" else getattr(rules, RULES[kind].keys[0]) is not None


def combined(*sources: AlertRules, kinds: list[Kind] | None = None) -> dict[str, Any]:
    """The keys of these kinds of rule, or of all. Each rule is taken from the first source that has it on."""
    values: dict[str, Any] = {}
    for rules in reversed(sources):
        for kind in RULES if kinds is None else kinds:
            if is_on(rules, kind):
                values |= {key: getattr(rules, key) for key in RULES[kind].keys}
    return values


def is_in_hours(rules: AlertRules, kind: Kind, zone: str, now: datetime) -> bool:
    """Whether the rule for this kind holds at this time of day."""
    begin, end = (getattr(rules, f"{kind}_{edge}", None) for edge in ("from", "until"))
    return began_ms(begin, end, zone, to_ms(now)) is not None


def set_rules(connection: Connection, bed: Bed, rules: AlertRules) -> None:
    """Replaces a bed's rules. Those that this switches off are remembered, so that they are easy to switch on again."""
    if rules.sensor_silent_for_s == 0:
        raise SomnoError("the time for a silent sensor cannot be 0, since every sensor pauses between its messages")
    with connection.transaction():
        remember(connection, bed, rules, *queries.rules_of(connection, bed, lock=True))
        save_alert_rules(connection, bed.name, checked_rules(combined(rules)))


def beds_without_rules(connection: Connection, viewer: Account) -> list[Bed]:
    """The beds of those whom the viewer supervises that have no rule on."""
    sleepers, on = {each.name for each in supervised_by(connection, viewer)}, alert_rules_by_bed(connection)
    return [bed for bed in all_beds(connection) if bed.sleeper in sleepers and bed.name not in on]


def remember(connection: Connection, bed: Bed, on: AlertRules, *sources: AlertRules) -> None:
    """Keeps the values of each rule that is not `on`, from the first source that has it."""
    values = combined(*sources, kinds=[kind for kind in RULES if not is_on(on, kind)])
    if values.get("pulse_below", 0) >= values.get("pulse_above", math.inf):  # they are from different times
        del values["pulse_below"]
    queries.save_rules_off(connection, bed, checked_rules(values))


def offered(rules: queries.BedRules) -> dict[str, Any]:
    """The values for every rule: those that are on, or else those that it had last, or else the defaults."""
    return combined(*rules, DEFAULT_RULES)


def in_words(rules: AlertRules) -> dict[Kind, str]:
    """When each rule that is on raises its alert."""
    spo2_s = DEFAULT_SPO2_FOR_S if rules.spo2_for_s is None else rules.spo2_for_s
    pulse_s = DEFAULT_PULSE_FOR_S if rules.pulse_for_s is None else rules.pulse_for_s
    words: dict[Kind, str] = {
        "out_of_bed": _lasting(rules.out_of_bed_for_s, rules.out_of_bed_from, rules.out_of_bed_until),
        "sensor_silent": _lasting(rules.sensor_silent_for_s, rules.sensor_silent_from, rules.sensor_silent_until),
        "low_spo2": f"under {rules.spo2_below}% {_lasting(spo2_s)}",
        "low_pulse": f"under {rules.pulse_below} {_lasting(pulse_s)}",
        "high_pulse": f"over {rules.pulse_above} {_lasting(pulse_s)}",
    }
    return {kind: each for kind, each in words.items() if is_on(rules, kind)}


def _lasting(seconds: int | None, begin: str | None = None, end: str | None = None) -> str:
    span = f"for {seconds} s" if not seconds or seconds % 60 else f"for {seconds // 60} min"
    return f"{span}, from {begin} to {end}" if begin else span
