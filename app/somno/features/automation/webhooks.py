"""Posts each bed's queued events in order. A bed has a thread while it has events, so none waits for another."""

import logging
from contextlib import suppress
from functools import partial
from http import HTTPStatus

from psycopg_pool import ConnectionPool

from somno.core.pool import borrowed
from somno.core.threads import Threads
from somno.features.automation import queries
from somno.features.automation.addresses import masked
from somno.features.automation.posting import POST_ERRORS, Poster, cause_of
from somno.features.nudge.queries import mark_sent
from somno_schemas.database import Connection
from somno_schemas.errors import UnreachableError

log = logging.getLogger(__name__)

FIRST_RETRY_S = 1.0
MAX_RETRY_S = 30.0
# These say that the event was not acted on, as Home Assistant or its proxy does while it restarts.
TRY_LATER = (HTTPStatus.NOT_FOUND, HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.BAD_GATEWAY, HTTPStatus.SERVICE_UNAVAILABLE)


class _WithdrawnError(Exception):
    """The event left the queue while the connection was being made."""


class Webhooks:
    """Delivers queued events at most once: each is dequeued just before its first byte is sent."""

    def __init__(self, pool: ConnectionPool[Connection]) -> None:
        self._pool = pool
        self._poster = Poster()
        self._threads = Threads("webhook")
        self._failing: set[tuple[str, str]] = set()

    def deliver(self, beds: list[str]) -> None:
        """Starts a thread for each of these beds that has none. It never blocks."""
        for bed in beds:
            self._threads.start(bed, partial(self._drain, bed))

    def close(self) -> None:
        """Stops the threads, and waits briefly for them."""
        self._threads.close()

    def _drain(self, bed: str) -> None:
        pause_s = FIRST_RETRY_S
        with suppress(UnreachableError, _WithdrawnError):  # the dispatcher logs an outage, and starts a new thread
            while not self._threads.stopping.is_set():
                with borrowed(self._pool) as connection:
                    queued = queries.first_queued(connection, bed)
                if queued is None:
                    return
                if self._post(queued):
                    pause_s = FIRST_RETRY_S
                else:
                    self._threads.stopping.wait(pause_s)
                    pause_s = min(2 * pause_s, MAX_RETRY_S)

    def _post(self, queued: queries.QueuedEvent) -> bool:
        """Posts an event. False if it is to be retried; one that may have arrived is not, whatever the answer."""
        dequeued = False

        def dequeue() -> None:
            nonlocal dequeued
            with borrowed(self._pool) as connection:
                dequeued = queries.dequeue(connection, queued)
            if not dequeued:
                raise _WithdrawnError

        try:
            response = self._poster.post(queued.url, queued.body, dequeue)
        except POST_ERRORS as error:
            self._report(queued, cause_of(error))
            # Told twice, Home Assistant shows the right alarm. Not told, it shows the wrong one.
            if dequeued and _is_home_assistant(queued) and queued.is_next_alarm:
                return self._try_later(queued)
            return dequeued
        if response.status_code == HTTPStatus.OK and _is_home_assistant(queued):
            self._report(queued, "it answered 200 in place of 204, so Home Assistant has not loaded it")
            return self._try_later(queued)
        if response.is_success:
            self._failing.discard((queued.bed, queued.url))
            if queued.is_nudge:
                with borrowed(self._pool) as connection:
                    mark_sent(connection, queued.bed, "webhook", queued.t_ms)
            if response.status_code != queued.last_status:
                self._save_status(queued, response.status_code)
            return True
        self._report(queued, cause_of(response))
        return self._try_later(queued) if response.status_code in TRY_LATER else True

    def _try_later(self, queued: queries.QueuedEvent) -> bool:
        with borrowed(self._pool) as connection:
            queries.requeue(connection, queued)
        return False

    def _save_status(self, queued: queries.QueuedEvent, status: int) -> None:
        with borrowed(self._pool) as connection:
            queries.save_status(connection, queued, status)
            # Only now does it show that the events before this one were not taken.
            were_lost = queued.last_status and _is_home_assistant(queued._replace(last_status=status))
            if were_lost and not queued.is_next_alarm:
                queries.resend_next_alarm(connection, queued.bed)

    def _report(self, queued: queries.QueuedEvent, cause: str) -> None:
        if (queued.bed, queued.url) not in self._failing:
            self._failing.add((queued.bed, queued.url))
            log.warning("the webhook at %s fails: %s", masked(queued.url), cause)


def _is_home_assistant(queued: queries.QueuedEvent) -> bool:
    """Whether the receiver is known to be its Sleep as Android integration, which takes an event with 204.

    Home Assistant answers 200 for a webhook that it does not know, but so do its other webhooks when they act.
    """
    return queued.last_status == HTTPStatus.NO_CONTENT and "/api/webhook/" in queued.url
