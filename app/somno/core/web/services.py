"""The running system, as routes see it."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cached_property

from psycopg_pool import ConnectionPool

from somno.core.installation import Installation
from somno.core.pool import borrowed
from somno.core.web.group_commit import GroupCommit
from somno.core.web.limits import Limits
from somno_gateway.phone.stitching import Stitcher
from somno_gateway.values import ValueTimer
from somno_schemas.clock import now_ms
from somno_schemas.database import Connection
from somno_schemas.message import Versioned


@dataclass(frozen=True)
class Services:
    """The database, the publisher and the shared state that are injected into routes as `services`."""

    pool: ConnectionPool[Connection]
    publish: Callable[[Iterable[Versioned]], None]
    installation: Installation
    authority_pem: bytes | None = None
    started_ms: int = field(default_factory=now_ms)
    limits: Limits = field(default_factory=Limits)
    stitchers: dict[tuple[str, str], Stitcher] = field(default_factory=dict)
    value_timer: ValueTimer = field(default_factory=ValueTimer)

    @cached_property
    def group_commit(self) -> GroupCommit:
        """What publishes the devices' uploads."""
        return GroupCommit(self.publish)

    def connection(self) -> AbstractContextManager[Connection]:
        """Borrows a connection from the pool."""
        return borrowed(self.pool)
