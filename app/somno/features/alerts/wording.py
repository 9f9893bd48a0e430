"""An alert in words, for pages, commands and messages."""

from collections.abc import Sequence
from datetime import tzinfo

from somno.features.alerts.states import ON_LEVELS, Alert, Kind, Outcome

TITLES: dict[Kind, str] = {
    "low_spo2": "Low oxygen",
    "low_pulse": "Low pulse",
    "high_pulse": "High pulse",
    "out_of_bed": "Out of bed",
    "sensor_silent": "Sensor silent",
    "pipeline_stopped": "Not being watched",
}
_OUTCOMES: dict[Outcome | None, str] = {
    "hours_ended": "Its rule's hours ended",
    "rule_off": "Its rule was switched off",
    "bed_changed": "The bed changed hands",
}
_MAX_BEDS_NAMED = 5


def title(alert: Alert) -> str:
    """What is wrong, with the worst reading or the silent sensor: "Low oxygen (78%)"."""
    detail = alert.sensor
    if alert.value is not None and alert.kind in ON_LEVELS:
        detail = f"{alert.value:.0f}{'%' if alert.kind == 'low_spo2' else ' a minute'}"
    return f"{TITLES[alert.kind]} ({detail})" if detail else TITLES[alert.kind]


def cut_short(alert: Alert) -> str | None:
    """Why an alert ended while its condition still lasted, if it did."""
    was_lasting = alert.ended_at == alert.cleared_at or alert.outcome == "hours_ended"
    return _OUTCOMES.get(alert.outcome) if was_lasting else None


def headline(group: Sequence[Alert]) -> str:
    """One line for a group from `service.grouped`, which names the beds: "Bed 12: Low oxygen (78%)"."""
    beds = ", ".join(alert.bed for alert in group[:_MAX_BEDS_NAMED])
    more = f" and {len(group) - _MAX_BEDS_NAMED} more" if len(group) > _MAX_BEDS_NAMED else ""
    return f"{'Beds' if len(group) > 1 else 'Bed'} {beds}{more}: {title(group[0])}"


def fate(alert: Alert, zone: tzinfo) -> str:
    """What has become of an alert: "Over at 03:20. Acknowledged by ann at 03:14"."""
    who = f"by {alert.acknowledged_by}" if alert.acknowledged_by else "on the server"
    if alert.outcome == "closed" and alert.ended_at:
        return f"Closed {who} at {alert.ended_at.astimezone(zone):%H:%M}, while its sensor was silent"
    course = "Still going on"
    if alert.ended_at:
        course = f"{cut_short(alert) or 'Over'} at {alert.ended_at.astimezone(zone):%H:%M}"
    if alert.acknowledged_at is None:
        return f"{course}. Not acknowledged"
    again = "" if alert.state in ("acknowledged", "cleared") else ", but it has called again"
    return f"{course}. Acknowledged {who} at {alert.acknowledged_at.astimezone(zone):%H:%M}{again}"
