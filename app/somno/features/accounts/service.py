"""Creates and changes accounts: their profiles, their roles, who supervises whom, and retirement."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, count

from msgspec import Struct, structs

from somno.core.queries.accounts import (
    Account,
    Role,
    accounts_lock,
    add_account,
    all_accounts,
    find_account,
    has_administrator,
    link,
    save_account,
    seen_for,
    unlink,
    watchers_of,
)
from somno.core.queries.beds import Bed, beds_of, find_bed, save_bed
from somno.core.queries.devices import AddedDevice, added_for_others, supervisors_with_devices, withdraw_devices
from somno.core.queries.groups import all_groups, leave_all_staff
from somno.core.queries.logins import revoke_devices, revoke_logins, without_password
from somno.core.times import zones
from somno.features.alarm.queries.alarms import active_alarms
from somno.features.alarm.queries.plans import mark_plans_stale
from somno.features.alarm.service import follow_zone, switch_off
from somno.features.alerts.rules import set_rules
from somno.features.automation.queries import set_webhook
from somno.features.mail.smtp import mailbox
from somno_agents.signals.scores import MAX_GOAL_H, MIN_GOAL_H
from somno_gateway.files.zones import machine_zone
from somno_schemas.alerts import AlertRules
from somno_schemas.clock import now_ms
from somno_schemas.database import Connection
from somno_schemas.errors import SomnoError
from somno_schemas.tracks import checked_name

MAX_FULL_NAME = 80


class Profile(Struct, frozen=True, forbid_unknown_fields=True):
    """The part of an account that its owner may change. The location, in degrees, is for the time of sunrise."""

    full_name: str
    zone: str
    email: str | None
    goal_min: int
    latitude: float | None
    longitude: float | None
    wants_report: bool


class Person(Struct, frozen=True):
    """What an administrator sees of an account. `sees` names its links, and `devices` those it added for others."""

    name: str
    full_name: str
    role: Role
    retired: bool
    has_password: bool
    sees: list[str]
    devices: list[AddedDevice]
    sleeps_in: list[str]
    staff_of: list[str]


def list_people(connection: Connection) -> list[Person]:
    """Every account, as an administrator sees it."""
    waiting, linked = without_password(connection), seen_for(connection, "link")
    groups = all_groups(connection)
    return [
        Person(
            each.name,
            each.full_name,
            each.role,
            each.retired,
            has_password=each.name not in waiting,
            sees=linked.get(each.name, []),
            devices=added_for_others(connection, each.name),
            sleeps_in=[group.name for group in groups if each.name in group.sleepers],
            staff_of=[group.name for group in groups if each.name in group.staff],
        )
        for each in all_accounts(connection)
    ]


def get_account(connection: Connection, name: str) -> Account:
    """The account of this name. Raises SomnoError if there is none."""
    account = find_account(connection, name)
    if account is None:
        raise SomnoError(f"there is no account called {name!r}")
    return account


def get_active_account(connection: Connection, name: str) -> Account:
    """The account of this name. Raises SomnoError if there is none, or if it is retired."""
    account = get_account(connection, name)
    if account.retired:
        raise SomnoError(f"{name} is retired: reinstate the account first")
    return account


def create_account(
    connection: Connection,
    name: str,
    role: Role = "sleeper",
    full_name: str = "",
    zone: str = "",
    default_zone: str = "",
) -> Account:
    """Adds an account, which owns what is stored under its name, and a bed if it has none.

    Without a zone it takes its bed's, or else `default_zone`, or else the machine's.
    """
    with accounts_lock(connection):
        beds = beds_of(connection, checked_name(name, "sleeper"))
        account = validated_account(
            Account(name, role, full_name, zone or (beds[0].zone if beds else default_zone or machine_zone().key))
        )
        add_account(connection, account)
        if not beds:
            save_bed(connection, Bed(_unused_bed_name(connection, name), name, account.zone))
        elif zone:
            _set_bed_zones(connection, account)
    return account


def change_profile(connection: Connection, name: str, profile: Profile) -> Account:
    """Saves what an owner has changed. Their beds and alarms follow a new zone or goal."""
    with accounts_lock(connection):
        before = get_active_account(connection, name)
        after = validated_account(structs.replace(before, **structs.asdict(profile)))
        save_account(connection, after)
        if after.zone != before.zone:
            _set_bed_zones(connection, after)
        if after.goal_min != before.goal_min:  # bedtimes follow it
            mark_plans_stale(connection, (bed.name for bed in beds_of(connection, name)))
    return after


@contextmanager
def changing_access(connection: Connection, hand_over: bool = False) -> Iterator[list[AddedDevice]]:
    """A transaction in which to change links, groups or roles.

    Whoever then supervises a sleeper no more loses the devices that they added for them: those are revoked or handed
    over, and appear in the list.
    """
    withdrawn: list[AddedDevice] = []
    with accounts_lock(connection):
        before = supervisors_with_devices(connection)
        yield withdrawn
        for supervisor, sleeper in sorted(before - supervisors_with_devices(connection)):
            withdrawn += withdraw_devices(connection, supervisor, sleeper, hand_over=hand_over)


def change_role(connection: Connection, name: str, role: Role) -> list[AddedDevice]:
    """Changes a role. Whoever becomes a sleeper loses their links and staff places. Returns the revoked devices."""
    with changing_access(connection) as withdrawn:
        _change(connection, get_account(connection, name), role=role)
        if role == "sleeper":
            unlink(connection, name)
            leave_all_staff(connection, name)
    return withdrawn


def start_supervising(connection: Connection, supervisor: str, sleeper: str) -> None:
    """Lets a supervisor or an administrator see a sleeper's nights."""
    with accounts_lock(connection):
        if get_active_account(connection, supervisor).role == "sleeper":
            raise SomnoError(f"{supervisor} is a sleeper: give them the role of supervisor first")
        if get_active_account(connection, sleeper).name == supervisor:
            raise SomnoError("people see their own nights without a link")
        link(connection, supervisor, sleeper)


def stop_supervising(
    connection: Connection, supervisor: str, sleeper: str, hand_over: bool = False
) -> list[AddedDevice]:
    """Removes a link, and revokes or hands over the devices that were added under it. Returns those devices."""
    with changing_access(connection, hand_over) as withdrawn:
        if not unlink(connection, get_account(connection, supervisor).name, get_account(connection, sleeper).name):
            raise SomnoError(f"{supervisor} is not linked to {sleeper}")
    return withdrawn


def describe_unlinking(connection: Connection, supervisor: str, sleeper: str) -> str:
    """A sentence on what removing the link means, since a group or sharing may still let the one see the other."""
    others = [each for each in watchers_of(connection, sleeper) if each.name == supervisor and each.reason != "link"]
    if why := " and ".join(f"as staff of {each.group}" if each.group else "as their partner" for each in others):
        return f"The link is removed, but {supervisor} still sees the nights of {sleeper} {why}."
    return f"{supervisor} can no longer see the nights of {sleeper}."


def describe_device_changes(devices: list[AddedDevice], handed_over: bool = False) -> str:
    """A sentence on the revoked or handed-over devices, to append to another. Empty if there are none."""
    listed = ", ".join(f"{each.name} at the bed {each.bed}" for each in devices)
    fate = "are now the sleeper's own" if handed_over else "are revoked, and learn of no more alarms"
    return f" The devices that they added {fate}: {listed}." if devices else ""


def retire(connection: Connection, name: str) -> list[AddedDevice]:
    """Ends an account's logins, devices, alarms, alerts and webhooks. Its nights stay.

    Returns the revoked devices that it had added to other people's beds.
    """
    with accounts_lock(connection):
        _change(connection, get_account(connection, name), retired=True)
        revoke_logins(connection, name)
        revoke_devices(connection, name)
        now = now_ms()
        for bed in beds_of(connection, name):
            set_webhook(connection, bed.name, None)
            set_rules(connection, bed, AlertRules())
            if active_alarms(connection, bed.name, now):
                switch_off(connection, bed, None, now, every=True)
        return withdraw_devices(connection, name)


def reinstate(connection: Connection, name: str) -> None:
    """Lets a retired account log in again, with its links.

    Devices and webhooks have to be set up anew, and alarms and alert rules stay off.
    """
    with accounts_lock(connection):
        _change(connection, get_account(connection, name), retired=False)


def validated_account(account: Account) -> Account:
    """Checks an account's fields, and returns it with its full name on one line."""
    full_name = " ".join(account.full_name.split())
    if len(full_name) > MAX_FULL_NAME or re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", full_name):
        raise SomnoError(f"a full name has up to {MAX_FULL_NAME} printable characters")
    if account.zone not in zones():
        raise SomnoError(f"{account.zone!r} is not a time zone: give an IANA name, such as Europe/Berlin")
    if account.email is not None:
        mailbox("", account.email)
    if not MIN_GOAL_H * 60 <= account.goal_min <= MAX_GOAL_H * 60:
        raise SomnoError(f"a sleep goal is between {MIN_GOAL_H} and {MAX_GOAL_H} hours")
    if (account.latitude is None) != (account.longitude is None):
        raise SomnoError("give both latitude and longitude, or neither")
    if not (abs(account.latitude or 0) <= 90 and abs(account.longitude or 0) <= 180):
        raise SomnoError("latitude runs from -90 to 90, and longitude from -180 to 180")
    return structs.replace(account, full_name=full_name)


def _change(connection: Connection, account: Account, **changes: object) -> None:
    had_one = has_administrator(connection)
    save_account(connection, structs.replace(account, **changes))
    if had_one and not has_administrator(connection):
        raise SomnoError(f"{account.name} is the last administrator: make somebody else one first")


def _unused_bed_name(connection: Connection, name: str) -> str:
    """The account's name, with a number if somebody else sleeps in the bed of that name."""
    names = chain([name], (f"{name[:56]}-{number}" for number in count(2)))
    return next(each for each in names if find_bed(connection, each) is None)


def _set_bed_zones(connection: Connection, account: Account) -> None:
    for bed in beds_of(connection, account.name):
        save_bed(connection, moved := bed._replace(zone=account.zone))
        follow_zone(connection, moved, now_ms())
