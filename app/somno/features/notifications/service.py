"""What people set: how they are reached, and who is told of a bed's alerts."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

from somno.core.queries.beds import Bed
from somno.features.notifications import queries
from somno.features.notifications.receivers import (
    DEFAULT_PASS_ON_S,
    MAX_PASS_ON_S,
    MIN_PASS_ON_S,
    Receiver,
    checked_kind,
    checked_receiver,
)
from somno_schemas.database import Connection
from somno_schemas.errors import SomnoError


class ReceiverStatus(Struct):
    """A receiver without its secrets, and how the last message to it went."""

    kind: str
    address: str
    has_token: bool
    status: Literal["untried", "sending", "delivered", "failing"]
    tried_at: datetime | None
    error: str | None
    waiting: int


class Person(Struct):
    """Somebody who may see a bed: the kinds of receiver that they have, and those of them that fail."""

    name: str
    full_name: str
    reached_by: list[str]
    failing: list[str]


class Choice(Struct, forbid_unknown_fields=True):
    """Whom to tell in order, or by default all who may see the bed; and how long each has to acknowledge."""

    people: list[str] = []
    pass_on_after_s: int = DEFAULT_PASS_ON_S


class BedCallList(Choice, kw_only=True):
    """A bed's choice, with the `order` in which people are really told, and all the `viewers` to choose from."""

    order: list[str]
    viewers: list[Person]
    broker_error: str | None


def receiver_statuses(connection: Connection, account: str) -> list[ReceiverStatus]:
    """How a person is reached."""
    waiting = queries.waiting_counts(connection, account)
    receivers = queries.receivers_of(connection, [account]).get(account, [])
    return [_status(each, waiting.get(each.kind, 0)) for each in receivers]


def set_receiver(connection: Connection, account: str, kind: str, address: str, token: str | None) -> None:
    """Adds or replaces a person's receiver of this kind."""
    queries.save_receiver(connection, checked_receiver(account, checked_kind(kind), address, token))


def remove_receiver(connection: Connection, account: str, kind: str) -> None:
    """Removes a person's receiver of this kind, if they have one."""
    queries.remove_receiver(connection, account, checked_kind(kind))


def send_test(connection: Connection, account: str, kind: str) -> None:
    """Queues a test message, which `somno up` tries once."""
    receiver = queries.find_receiver(connection, account, checked_kind(kind))
    if receiver is None:
        raise SomnoError(f"there is no {kind} address to test: set one first")
    queries.queue_test(connection, receiver)


def call_list_of(connection: Connection, bed: Bed) -> BedCallList:
    """Who is told of a bed's alerts."""
    [people] = queries.call_lists(connection, [(bed.name, bed.sleeper)]).values()
    names, viewers = queries.full_names(connection, people.viewers), []
    for name in people.viewers:
        own = people.receivers.get(name, [])
        viewers.append(Person(name, names.get(name, ""), [it.kind for it in own], [it.kind for it in own if it.error]))
    error = queries.broker_error(connection)
    return BedCallList(people.chosen, people.pass_on_after_s, order=people.order, viewers=viewers, broker_error=error)


def set_call_list(connection: Connection, bed: Bed, choice: Choice) -> BedCallList:
    """Sets who is told of a bed's alerts. Each must be allowed to see it."""
    if not MIN_PASS_ON_S <= choice.pass_on_after_s <= MAX_PASS_ON_S:
        raise SomnoError(f"an alert is escalated after {MIN_PASS_ON_S} seconds to {MAX_PASS_ON_S // 60} minutes")
    allowed = {each.name for each in call_list_of(connection, bed).viewers}
    for place, name in enumerate(choice.people):
        if name not in allowed:
            raise SomnoError(f"{name!r:.70} may not see the bed {bed.name}, so cannot be told of its alerts")
        if name in choice.people[:place]:
            raise SomnoError(f"{name!r} is on the list twice")
    queries.save_call_list(connection, bed.name, bed.sleeper, choice.people, choice.pass_on_after_s)
    return call_list_of(connection, bed)


def _status(receiver: Receiver, waiting: int) -> ReceiverStatus:
    return ReceiverStatus(
        kind=receiver.kind,
        address=receiver.shown_address,
        has_token=bool(receiver.token),
        status="failing"
        if receiver.error
        else "sending"
        if waiting
        else "delivered"
        if receiver.tried_at
        else "untried",
        tried_at=receiver.tried_at,
        error=receiver.error,
        waiting=waiting,
    )
