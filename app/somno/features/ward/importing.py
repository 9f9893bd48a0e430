"""Makes the residents, beds, groups and devices match a list: all of it, or nothing."""

import re
from dataclasses import dataclass, field

from msgspec import Struct, structs

from somno.core.queries import groups
from somno.core.queries.accounts import Account, add_account, all_accounts, save_account, supervisors_of
from somno.core.queries.beds import Bed, alert_rules_by_bed, all_beds, save_bed, setups_lock
from somno.core.queries.devices import add_device, who_added
from somno.core.queries.logins import without_password
from somno.core.times import checked_zone
from somno.features.accounts.service import changing_access, validated_account
from somno.features.alarm.service import follow_zone
from somno.features.ward import moving
from somno.features.ward.roster import Roster, Row
from somno_schemas.clock import now_ms
from somno_schemas.database import Connection
from somno_schemas.errors import SomnoError


class NewToken(Struct, frozen=True):
    """A new device's token, which cannot be shown again."""

    bed: str
    device: str
    token: str


class Outcome(Struct):
    """What an import changed, a sentence each, or would change in a dry run, which makes no tokens."""

    dry_run: bool
    changes: list[str] = []
    warnings: list[str] = []
    tokens: list[NewToken] = []


@dataclass
class _Resident:
    """All that the rows say about one person."""

    line: int
    full_name: str = ""
    zone: str = ""
    beds: list[str] = field(default_factory=list)
    groups: dict[str, str] = field(default_factory=dict)


def import_roster(connection: Connection, roster: Roster, default_zone: str, *, dry_run: bool) -> Outcome:
    """Applies the list in one transaction. A dry run does the same work, and rolls it back."""
    outcome = Outcome(dry_run, warnings=list(roster.warnings))
    with connection.transaction(force_rollback=dry_run), setups_lock(connection):
        with changing_access(connection) as withdrawn:
            work = _Import(connection, roster, default_zone, outcome)
            work.save_residents()
            work.save_groups()
            work.save_beds()
        outcome.changes += [moving.describe_revoked(each.bed, each.name) for each in withdrawn]
        work.warn_of_risks()
        work.add_devices()
    if dry_run:
        outcome.tokens.clear()
    return outcome


def _as_number(bed: str) -> float | None:
    """What a spreadsheet makes of a bed's name: it saves 01 as 1, and 1.10 as 1.1."""
    return float(bed) if re.fullmatch(r"[0-9]+(\.[0-9]+)?", bed) else None


class _Import:
    """The steps of one import. Names are matched with the stored ones whatever their case."""

    def __init__(self, connection: Connection, roster: Roster, default_zone: str, outcome: Outcome) -> None:
        self._connection, self._roster, self._default_zone, self._outcome = connection, roster, default_zone, outcome
        self._say = outcome.changes.append
        self._accounts = {each.name: each for each in all_accounts(connection)}
        self._beds = {each.name: each for each in all_beds(connection)}
        people, beds = ({name.lower(): name for name in names} for names in (self._accounts, self._beds))
        self._rows = [
            row._replace(
                resident=people.setdefault(row.resident.lower(), row.resident),
                bed=row.bed if row.bed in self._beds else beds.setdefault(row.bed.lower(), row.bed),
            )
            for row in roster.rows
        ]
        self._residents: dict[str, _Resident] = {}
        # For each bed, the row that says who sleeps in it, or that nobody does.
        self._places: dict[str, Row] = {}
        for row in sorted(self._rows, key=lambda row: not row.resident):
            with roster.at(row.line):
                self._gather(row)

    def _gather(self, row: Row) -> None:
        zone = row.zone and str(checked_zone(row.zone))
        place = self._places.setdefault(row.bed, row) if row.bed else row
        if not row.resident:
            return
        if place.resident != row.resident:
            raise SomnoError(f"line {place.line} gives the bed {row.bed} to {place.resident}; a bed has one resident")
        resident = self._residents.setdefault(row.resident, _Resident(row.line))
        for known, given in ((resident.full_name, row.full_name), (resident.zone, zone)):
            if known and given and known != given:
                raise SomnoError(f"{row.resident} has {given!r} here, and {known!r} above; is it the same person?")
        resident.full_name, resident.zone = resident.full_name or row.full_name, resident.zone or zone
        if row.bed and row.bed not in resident.beds:
            resident.beds.append(row.bed)
        if row.group:
            resident.groups.setdefault(row.group.lower(), row.group)

    def save_residents(self) -> None:
        """Adds accounts without a password. Whoever can log in keeps the full name and zone that they have."""
        no_login = without_password(self._connection)
        for name, resident in self._residents.items():
            with self._roster.at(resident.line):
                before = self._accounts.get(name)
                if before and before.retired:
                    raise SomnoError(f"{name} is retired: reinstate the account first")
                if before and before.role != "sleeper":
                    raise SomnoError(f"{name} is the name of a {before.role}'s account: give the resident another")
                zones = [self._beds[bed].zone for bed in resident.beds if bed in self._beds]
                known = before or Account(name, zone=next(iter(zones), self._default_zone))
                wanted = {"full_name": resident.full_name or known.full_name, "zone": resident.zone or known.zone}
                after = validated_account(structs.replace(known, **wanted))
            if before is None:
                add_account(self._connection, after)
                self._say(f"Add the resident {name} ({after.display_name}, {after.zone}).")
            elif after != before and name in no_login:
                save_account(self._connection, after)
                self._say(
                    f"Change {name} from {before.display_name}, {before.zone} to {after.display_name}, {after.zone}."
                )
            elif after != before:
                after = before
                self._outcome.warnings.append(f"the account {name} has a login, and keeps its own full name and zone")
            self._accounts[name] = after
            if before and after.zone != before.zone:
                for bed in self._beds.values():
                    if bed.sleeper == name:
                        self._beds[bed.name] = bed = bed._replace(zone=after.zone)
                        save_bed(self._connection, bed)
                        follow_zone(self._connection, bed, now_ms())

    def save_groups(self) -> None:
        """Puts each resident for whom the list names groups into exactly those."""
        connection = self._connection
        for name in dict.fromkeys(row.group for row in self._rows if row.group):
            if groups.insert_group(connection, name):
                self._say(f"Add the group {name}.")
        stored = {group.name.lower(): group for group in groups.all_groups(connection)}
        for name, resident in self._residents.items():
            for lowered, group in stored.items() if resident.groups else ():
                if lowered in resident.groups and name not in group.sleepers:
                    groups.insert_member(connection, group.name, "sleepers", name)
                    self._say(f"Put {name} into {group.name}.")
                elif lowered not in resident.groups and name in group.sleepers:
                    groups.delete_member(connection, group.name, "sleepers", name)
                    self._say(f"Take {name} out of {group.name}.")
        for lowered in dict.fromkeys(row.group.lower() for row in self._rows if row.group):
            if not stored[lowered].staff:
                self._outcome.warnings.append(f"the group {stored[lowered].name} has no staff yet to see its alerts")

    def save_beds(self) -> None:
        """Gives each bed to its resident, and empties those that the residents have left."""
        sleepers = {bed: row.resident or bed for bed, row in self._places.items()}
        for bed, row in self._places.items():
            with self._roster.at(row.line):
                self._check_place(bed, row)
        for each in self._beds.values():
            if (resident := self._residents.get(each.sleeper)) and resident.beds and each.name not in sleepers:
                sleepers[each.name] = each.name
                if each.name in self._accounts:  # an empty bed goes to the sleeper of its own name
                    del sleepers[each.name]
                    self._outcome.warnings.append(f"the bed {each.name} stays with {each.sleeper} too")
        wanted = [Bed(bed, sleeper, self._zone_of(bed, sleeper)) for bed, sleeper in sleepers.items()]
        self._outcome.changes += moving.assign_beds(self._connection, wanted, self._beds)

    def _check_place(self, bed: str, row: Row) -> None:
        """Nobody loses a bed unless the list names them, so that a slip in a name evicts no one."""
        occupant = self._beds[bed].sleeper if bed in self._beds else bed
        if bed not in self._beds and (number := _as_number(bed)) is not None:
            for other in self._beds.keys() - self._places.keys():
                if _as_number(other) == number:
                    raise SomnoError(
                        f"the bed {bed} looks like the bed {other}: format the column as text, and mend it"
                    )
        if not row.resident and bed in self._accounts:
            raise SomnoError(f"the bed {bed} has an account's name, so it cannot stand empty: name its resident")
        is_taken = bed in self._beds and (occupant != bed or occupant in self._accounts)
        has_left = occupant in self._accounts and self._accounts[occupant].retired
        if is_taken and not has_left and occupant not in self._residents:
            raise SomnoError(f"{occupant} sleeps in the bed {bed}: add a row for them, with their new bed or none")

    def _zone_of(self, bed: str, sleeper: str) -> str:
        known = self._accounts.get(sleeper) or self._beds.get(bed)
        return known.zone if known else self._places[bed].zone or self._default_zone

    def warn_of_risks(self) -> None:
        """Names the residents whom nobody would watch, and the devices that would report for the wrong one."""
        connection, warn = self._connection, self._outcome.warnings.append
        placed = {name: each for name, each in self._residents.items() if each.beds}
        if unseen := [name for name, each in placed.items() if not (each.groups or supervisors_of(connection, name))]:
            warn(f"no staff can see {', '.join(unseen)}, who will be on no nurse's board: name a group that has staff")
        rules = alert_rules_by_bed(connection)
        if off := [name for name, each in placed.items() if not rules.keys() >= set(each.beds)]:
            warn(f"alerts are off for {', '.join(off)} until somebody sets their rules")
        beds, earlier = all_beds(connection), {bed.name: bed.sleeper for bed in self._beds.values()}
        for bed in beds:
            before = earlier.get(bed.name, bed.sleeper)
            if before != bed.sleeper and before in placed and (devices := sorted(who_added(connection, bed.name))):
                warn(
                    f"the bed {bed.name} keeps its devices ({', '.join(devices)}): "
                    f"if {before} takes one along, its readings will be shown as that bed's"
                )
        watched = (bed for bed in beds if bed.name in rules and bed.sleeper in placed)
        if new := [bed.name for bed in watched if earlier.get(bed.name) != bed.sleeper]:
            warn(f"check the sensors of {', '.join(new)}: after a move, one that never sends raises no alert")

    def add_devices(self) -> None:
        """Adds the devices that their beds lack. They belong to the bed, and stay when its resident moves."""
        for row in self._rows:
            for name in row.devices:
                if name.lower() not in map(str.lower, who_added(self._connection, row.bed)):
                    self._outcome.tokens.append(NewToken(row.bed, name, add_device(self._connection, row.bed, name)))
                    self._say(f"Add the device {name} to the bed {row.bed}.")
