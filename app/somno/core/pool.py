"""Borrowing a database connection from a pool."""

from collections.abc import Iterator
from contextlib import contextmanager

from psycopg_pool import ConnectionPool

from somno_schemas.database import Connection, translating_errors


@contextmanager
def borrowed(pool: ConnectionPool[Connection]) -> Iterator[Connection]:
    """One of the pool's connections. The database's errors become Somno's own."""
    with translating_errors(), pool.connection() as connection:
        yield connection
