"""All that these tests use of Somno's internals. When a module moves, only this file follows it."""

from somno.cli import main
from somno.core.postgres.embedded import embedded_postgres
from somno_gateway.bedside.state import StateFile
from somno_gateway.serial import frames
from somno_schemas.database import migrations
from somno_schemas.topics import TOPICS
from somno_schemas.wire import decode, encode

__all__ = ["TOPICS", "StateFile", "decode", "embedded_postgres", "encode", "frames", "main", "migrations"]

# The view of dead letters leaves out their reasons.
DEAD_LETTERS = "SELECT agent, reason FROM dead_letters ORDER BY time LIMIT 5"
# The alarm scheduler's own commands name no night.
WAKE_PROPOSALS = "SELECT DISTINCT track, occurrence FROM alarm_commands WHERE night = ANY(%s) ORDER BY track"
