"""Adds the sleeper's past alerts, and their alert rules, switched off."""

from msgspec.structs import replace

from somno.core.queries.beds import Bed, beds_of
from somno.features.alerts import queries
from somno.features.alerts.rules import RULES, is_on, remember
from somno.features.alerts.states import Event, step
from somno.features.reimport.download import Settings
from somno.features.reimport.outcome import Outcome
from somno_schemas.database import Connection


def restore_alerts(connection: Connection, main: Bed, given: Settings, outcome: Outcome) -> None:
    """Restores to the sleeper's bed of the same name, or else to `main`. An alert that was open comes back cleared."""
    own = {bed.name: bed for bed in beds_of(connection, main.sleeper)}
    for name, rules in (*given.alert_rules.items(), *given.alert_rules_off.items()):
        bed = own.get(name, main)
        here = queries.rules_of(connection, bed, lock=True)
        if new := [kind for kind in RULES if is_on(rules, kind) and not any(is_on(each, kind) for each in here)]:
            remember(connection, bed, here.on, here.off, rules)
            outcome.added["alert rule"] += len(new)
            outcome.remarks.append("Restored alert rules are switched off: switch on those that you want.")
    known = {(each.kind, each.sensor, each.raised_at) for each in queries.alerts_of(connection, main.sleeper)}
    past = [
        replace(
            step(each, Event("withdraw", each.called_at, outcome="rule_off"))[0],
            bed=own.get(each.bed, main).name,
            sleeper=main.sleeper,
        )
        for each in given.alerts
        if (each.kind, each.sensor, each.raised_at) not in known
    ]
    queries.add_past_alerts(connection, past)
    outcome.added["past alert"] += len(past)
