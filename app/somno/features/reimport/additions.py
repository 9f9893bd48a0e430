"""Notes what a download adds beside its nights, and takes back whatever of that has not been changed since."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import msgspec

from somno.core.queries.accounts import accounts_lock, find_account
from somno.core.queries.beds import beds_of, save_bed
from somno.features.accounts.service import Profile, change_profile
from somno.features.alarm.queries.alarms import active_alarms, lock_alarms
from somno.features.alarm.ringing import rate_occurrence
from somno.features.alarm.service import follow_zone
from somno.features.diary.queries import lock_diary
from somno.features.reimport import queries
from somno.features.reimport.queries import Addition
from somno_schemas.clock import now_ms
from somno_schemas.database import Connection
from somno_schemas.methods import Methods

# These have a value before a download fills them in, and get it back.
_SETTINGS = ("profile", "bed zone", "methods")


@contextmanager
def noting_additions(connection: Connection, sleeper: str, upload: str) -> Iterator[None]:
    """A transaction whose additions to the sleeper's diary, settings, alarms and rings are stored with the upload."""
    with _locked(connection, sleeper) as before:
        yield
        added = [
            Addition(kind, key, _digest(value), before.get((kind, key)) if kind in _SETTINGS else None)
            for (kind, key), value in queries.restorable(connection, sleeper).items()
            if (kind, key) not in before or (kind in (*_SETTINGS, "lists") and value != before[kind, key])
        ]
        queries.save_additions(connection, upload, added)


def take_back(connection: Connection, sleeper: str, upload: str) -> tuple[bool, list[str]]:
    """Takes back what an upload added beside its nights. Returns whether anything went, and notes on what stays."""
    if not queries.additions_of(connection, upload):
        return False, []
    with _locked(connection, sleeper) as now:
        added = queries.additions_of(connection, upload)
        queries.clear_additions(connection, upload)
        if later := queries.later_download(connection, upload):
            queries.save_additions(connection, later, added)
            return False, ["its diary and settings stay until you undo the later download of the same account too"]
        there = [each for each in added if (each.kind, each.key) in now]
        unchanged = [each for each in there if each.digest == _digest(now[each.kind, each.key])]
        notes = ["what you have changed since in its diary, settings or alarms stays"] if unchanged != there else []
        going: dict[str, dict[str, Any]] = defaultdict(dict)
        for each in unchanged:
            going[each.kind][each.key] = each.was
        queries.delete_additions(connection, sleeper, {kind: list(keys) for kind, keys in going.items()})
        if going["ring"]:
            # The alarm learns anew from the ratings that are left.
            rate_occurrence(connection, sleeper, next(iter(going["ring"])), None)
        return bool(unchanged), notes + _reset_settings(connection, sleeper, *(going[kind] for kind in _SETTINGS))


def _reset_settings(
    connection: Connection, sleeper: str, profile: dict[str, Any], zones: dict[str, Any], methods: Mapping[str, Any]
) -> list[str]:
    notes, beds = [], beds_of(connection, sleeper)
    if any(active_alarms(connection, bed.name, now_ms()) for bed in beds):
        zones = {}
        if profile.pop("zone", None):
            notes.append("the time zone stays, because an alarm that is on would move with it")
    if profile and (account := find_account(connection, sleeper)) and not account.retired:
        values = {name: getattr(account, name) for name in Profile.__struct_fields__}
        for earlier in filter(None, profile.values()):
            values |= earlier
        change_profile(connection, sleeper, Profile(**values))
    for bed in beds_of(connection, sleeper):
        if bed.name in methods:
            save_bed(connection, bed := bed._replace(methods=msgspec.convert(methods[bed.name] or {}, Methods)))
        if (zone := zones.get(bed.name)) and zone != bed.zone:
            save_bed(connection, bed := bed._replace(zone=zone))
            follow_zone(connection, bed, now_ms())
    return notes


@contextmanager
def _locked(connection: Connection, sleeper: str) -> Iterator[dict[tuple[str, str], Any]]:
    """A transaction in which the sleeper's own changes wait. Yields what they have at its start."""
    with accounts_lock(connection):
        lock_diary(connection, sleeper)
        for bed in beds_of(connection, sleeper):
            lock_alarms(connection, bed.name)
        yield queries.restorable(connection, sleeper)


def _digest(value: object) -> str:
    """Stands for a value, so that no copy of a note outlives the note."""
    return hashlib.sha256(msgspec.json.encode(value, order="sorted")).hexdigest()[:16]
