"""Runs a job at an interval in a thread of its own, through outages."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from psycopg_pool import ConnectionPool

from somno.core.pool import borrowed
from somno_schemas.database import Connection
from somno_schemas.errors import SomnoError
from somno_schemas.health import Watchdog, watching

log = logging.getLogger(__name__)

STOP_TIMEOUT_S = 5
# /health fails when a watched job has not succeeded for so long.
STUCK_S = 15


@contextmanager
def scheduled(
    job: Callable[[Connection], None], pool: ConnectionPool[Connection], every_s: float, watched_as: str = ""
) -> Iterator[None]:
    """Calls `job` with a pooled connection, pausing `every_s` before each call, until the context ends.

    With `watched_as`, /health fails under that name while the job is stuck. Leave it out for a job that may wait long,
    as for a mail server or a long night.
    """
    stop = threading.Event()

    def work(watchdog: Watchdog | None) -> None:
        failing = False
        while not stop.wait(every_s):
            try:
                with borrowed(pool) as connection:
                    job(connection)
            except Exception as error:
                if not failing:  # one line for an outage, not one a second
                    expected = isinstance(error, SomnoError)  # another error's text may quote a row
                    log.error("%s; trying again", error if expected else type(error).__name__, exc_info=not expected)
                failing = True
            else:
                failing = False
                if watchdog:
                    watchdog.beat()

    with watching(watched_as, STUCK_S) if watched_as else nullcontext() as watchdog:
        thread = threading.Thread(target=work, args=[watchdog], name=job.__name__, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join(STOP_TIMEOUT_S)
