"""Fills in the settings that the sleeper has not chosen, and adds their alarms, switched off."""

from msgspec import structs

from somno.core.queries.accounts import Account, accounts_lock, find_account
from somno.core.queries.beds import Bed, beds_of, find_bed, save_bed
from somno.features.accounts.service import Profile, change_profile
from somno.features.alarm.queries.alarms import active_alarms, insert_alarm, lock_alarms
from somno.features.alarm.schedule import Alarm
from somno.features.reimport.download import Settings
from somno.features.reimport.outcome import Outcome
from somno_schemas.clock import now_ms
from somno_schemas.database import Connection
from somno_schemas.methods import Methods

# Only these are ever taken from a download: no role, password or link.
_SETTINGS = {
    "full name": ("full_name",),
    "e-mail address": ("email",),
    "time zone": ("zone",),
    "sleep goal": ("goal_min",),
    "location": ("latitude", "longitude"),
    "morning e-mail": ("wants_report",),
}
_UTC_NAMES = ("UTC", "Etc/UTC")


def restore_profile(connection: Connection, sleeper: str, given: Account, outcome: Outcome) -> None:
    """Takes each setting that is still at its default."""
    with accounts_lock(connection):
        here = find_account(connection, sleeper)
        if here is None or here.retired:
            outcome.remarks.append(f"Settings need an account: give {sleeper} one, and import this again.")
            return
        # An alarm that is on would move with the zone.
        is_set = any(active_alarms(connection, bed.name, now_ms()) for bed in beds_of(connection, sleeper))
        unset = Account(sleeper, zone=here.zone if here.zone in _UTC_NAMES and not is_set else "")
        profile = {name: getattr(here, name) for name in Profile.__struct_fields__}
        for label, names in _SETTINGS.items():
            own, theirs, default = ([getattr(each, name) for name in names] for each in (here, given, unset))
            shown = f"{label} (there {given.zone})" if names == ("zone",) else label
            if outcome.should_fill(own, theirs, "the settings", shown, default):
                profile.update(zip(names, theirs, strict=True))
                outcome.added["setting"] += 1
        if structs.replace(here, **profile) != here:
            change_profile(connection, sleeper, Profile(**profile))


def own_bed(connection: Connection, wanted: Bed, zone: str) -> Bed | None:
    """The bed for alarms and rings: `wanted` if it is the sleeper's, or another of theirs, or a new one."""
    if beds := beds_of(connection, wanted.sleeper):
        return next((bed for bed in beds if bed.name == wanted.name), beds[0])
    if find_bed(connection, wanted.sleeper):
        return None
    account = find_account(connection, wanted.sleeper)
    save_bed(connection, bed := Bed(wanted.sleeper, wanted.sleeper, account.zone if account else zone))
    return bed


def restore_beds(connection: Connection, main: Bed, given: Settings, outcome: Outcome) -> None:
    """Restores scoring methods and alarms: to the sleeper's bed of the same name, or else to `main`."""
    zones = {bed.name: bed.zone for bed in given.beds}
    own = {bed.name: bed for bed in beds_of(connection, main.sleeper)}
    for theirs in given.beds:
        bed = own.get(theirs.name, own[main.name])
        if outcome.should_fill(bed.methods, theirs.methods, "the settings", "scoring methods", Methods()):
            own[bed.name] = bed._replace(methods=theirs.methods)
            save_bed(connection, own[bed.name])
            outcome.added["setting"] += 1
    stored = [alarm for name in own for alarm in lock_alarms(connection, name)]
    for settings in given.alarms:
        bed = own.get(settings.bed, own[main.name])
        if settings.pinned is None:
            settings.pinned = settings.zone != zones.get(settings.bed)
        alarm = settings.switched_off(bed.name, bed.zone)
        alike = [each for each in stored if _when(each) == _when(alarm)]
        if not alike:
            insert_alarm(connection, alarm, now_ms())
            outcome.added["alarm"] += 1
            outcome.remarks.append("Restored alarms are switched off: switch on those that you want.")
        elif alarm not in (each._replace(number=0, key=alarm.key, enabled=False) for each in alike):
            outcome.kept["the alarms"].append(f"{alarm.at:%H:%M}")


def _when(alarm: Alarm) -> tuple[object, ...]:
    return alarm.bed, alarm.at, alarm.weekdays
