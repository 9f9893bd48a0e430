"""Keeps the alarms' gauges up to date. Apart from their keeper, so that they stay true while it is stuck."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from somno.server.chores import repeating
from somno.store.alarm_census import alarm_census
from somno.web import Services
from somno_schemas.clock import now_ms
from somno_schemas.database import Connection
from somno_schemas.metrics import ALARMS_ARMED, ALARMS_UNACKNOWLEDGED, ALARMS_UNCONFIRMED

EVERY_S = 2


@contextmanager
def measured(system: AbstractContextManager[Services]) -> Iterator[Services]:
    with system as services, repeating(count_alarms, services.pool, EVERY_S):
        yield services


def count_alarms(connection: Connection) -> None:
    census = alarm_census(connection, now_ms())
    ALARMS_ARMED.set(census.armed)
    ALARMS_UNCONFIRMED.set(census.unconfirmed)
    ALARMS_UNACKNOWLEDGED.set(census.unacknowledged)
