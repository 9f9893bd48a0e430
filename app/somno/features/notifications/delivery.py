"""The job in `somno up` that delivers the queue. Each receiver has a thread, so none waits for another."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from psycopg_pool import ConnectionPool

from somno.core.pool import borrowed
from somno.core.queries.beds import find_bed
from somno.core.threads import Threads
from somno.features.alerts.queries import find_alerts
from somno.features.mail.smtp import UnconfirmedError
from somno.features.notifications import queries
from somno.features.notifications.calling import call_again, queue_steps
from somno.features.notifications.messages import Message, step_message, trial_message
from somno.features.notifications.queries import Delivery
from somno.features.notifications.receivers import BROKER, Receiver
from somno.features.notifications.senders import Senders
from somno_schemas.clock import now_ms
from somno_schemas.database import Connection
from somno_schemas.errors import SomnoError, UnreachableError
from somno_schemas.wire import to_datetime

log = logging.getLogger(__name__)

# People read these, so a stopped pipeline is one message for all their beds. Programs get one for each alert.
MERGING = ("ntfy", "email")


class _WithdrawnError(Exception):
    """The delivery left the queue while the connection was being made."""


class Notifier:
    """Delivers each message at most once: it is marked as sent just before its first byte, and unmarked if refused."""

    def __init__(self, pool: ConnectionPool[Connection], senders: Senders, clock: Callable[[], int] = now_ms) -> None:
        self._pool, self._senders, self._clock, self._threads = pool, senders, clock, Threads("alert sender")
        self._failing: set[tuple[str | None, str]] = set()

    def notify(self, connection: Connection) -> None:
        """Runs once: passes alerts on, queues their new steps, and starts their delivery. It waits for no receiver."""
        call_again(connection, to_datetime(self._clock()))
        queue_steps(connection, self._senders.has_broker)
        for key in queries.due_receivers(connection):
            self._threads.start(key, partial(self._drain, *key))

    def close(self) -> None:
        """Stops sending. What is queued stays for the next start."""
        self._threads.close()

    def _drain(self, account: str | None, kind: str) -> None:
        with suppress(UnreachableError, _WithdrawnError):  # the job logs an outage, and starts a new thread
            while not self._threads.stopping.is_set():
                with borrowed(self._pool) as connection:
                    receiver = queries.find_receiver(connection, account, kind) if account else BROKER
                    deliveries = queries.next_deliveries(connection, Receiver(account, kind), kind in MERGING)
                    if queries.drop_forbidden(connection, [each.id for each in deliveries]):
                        continue
                if not (receiver and deliveries and self._send(receiver, deliveries)):
                    return

    def _send(self, receiver: Receiver, deliveries: list[Delivery]) -> bool:
        """Tries once, records how it went, and returns whether it arrived."""
        ids, claimed, cause, retry = [each.id for each in deliveries], False, None, False

        def claim() -> None:
            nonlocal claimed
            with borrowed(self._pool) as connection:
                claimed = queries.claim(connection, ids)
            if not claimed:
                raise _WithdrawnError

        try:
            with borrowed(self._pool) as connection:
                message = _message(connection, deliveries)
            self._senders.send(receiver, message, claim)
        except (UnreachableError, _WithdrawnError):
            raise
        except UnconfirmedError as error:
            cause = f"{error}, so the message may not have arrived"
        except SomnoError as error:
            cause, retry = str(error), True
        except Exception as error:  # one message that cannot be made must not hold up the others
            log.exception("an alert for %s could not be sent", receiver)
            cause, retry = f"the message could not be sent ({type(error).__name__})", not claimed
        self._log(receiver, cause)
        with borrowed(self._pool) as connection, connection.transaction():
            if retry:
                queries.retry_later(connection, ids, claimed)
            queries.record_try(connection, receiver, cause)
        return cause is None

    def _log(self, receiver: Receiver, cause: str | None) -> None:
        key = receiver.account, receiver.kind
        if cause is None:
            self._failing.discard(key)
        elif key not in self._failing:
            self._failing.add(key)
            log.warning("alerts do not reach %s: %s", receiver, cause)


def _message(connection: Connection, deliveries: list[Delivery]) -> Message:
    first = deliveries[0]
    if first.step_id is None:
        return trial_message(first.id, first.step.time)
    if not (group := find_alerts(connection, [each.alert for each in deliveries if each.alert])):
        raise _WithdrawnError
    bed, names = find_bed(connection, group[0].bed), queries.full_names(connection, [group[0].sleeper, first.step.by])
    return step_message(first.step_id, first.step, group, names, bed.zone if bed else "UTC")
