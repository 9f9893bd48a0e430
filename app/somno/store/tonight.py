"""A sleeper's beds, and what their live tracks show right now."""

from datetime import datetime
from typing import NamedTuple

from somno.store.accounts import Account
from somno.store.beds import Bed
from somno_schemas.channels import Channel
from somno_schemas.database import Connection
from somno_schemas.errors import SomnoError
from somno_schemas.records import Presence, Stage
from somno_schemas.tracks import live_track

# A track that a gateway reports on without a bed belongs to the sleeper of its name, as does an account's name.
_ADD_BED = """
INSERT INTO beds (bed, sleeper, zone) SELECT %(bed)s, %(sleeper)s, %(zone)s WHERE %(bed)s = %(sleeper)s OR NOT (
    EXISTS (SELECT FROM sensors WHERE track = %(track)s) OR EXISTS (SELECT FROM accounts WHERE name = %(bed)s)
) ON CONFLICT DO NOTHING
"""
_OPEN_NIGHT = """
SELECT night, started_at FROM (
    SELECT night, started_at, start FROM scorings WHERE feed = %s ORDER BY started_at DESC LIMIT 1
) AS latest WHERE start ->> 'sleeper' = %s AND NOT EXISTS (SELECT FROM nights WHERE night = latest.night)
"""
_STAGES = """
SELECT time, presence, stage, confidence, sensors FROM stages
WHERE night = %s AND revision = 0 AND time >= %s ORDER BY time
"""


class Reading(NamedTuple):
    """The newest sample of one channel of a source, and when it arrived."""

    source: str
    channel: Channel
    measured_at: datetime
    heard_at: datetime


class LiveEpoch(NamedTuple):
    time: datetime
    presence: Presence
    stage: Stage | None
    confidence: float | None
    sensors: list[str]


def add_own_bed(connection: Connection, sleeper: Account, name: str) -> None:
    """Unlike `save_bed`, this never takes a bed from somebody else."""
    values = {"bed": name, "sleeper": sleeper.name, "zone": sleeper.zone, "track": live_track(name)}
    if not connection.execute(_ADD_BED, values).rowcount:
        raise SomnoError(f"The name {name} is taken. Choose another for this bed.")


def newest_readings(connection: Connection, bed: str) -> list[Reading]:
    query = "SELECT source, channel, measured_at, heard_at FROM sensors WHERE track = %s ORDER BY source, channel"
    rows = connection.execute(query, [live_track(bed)])
    return [Reading(source, Channel(channel), measured, heard) for source, channel, measured, heard in rows]


def live_epochs(connection: Connection, bed: Bed) -> list[LiveEpoch]:
    """Of the bed's open night, if that is its present sleeper's."""
    night = connection.execute(_OPEN_NIGHT, [live_track(bed.name), bed.sleeper]).fetchone()
    return [LiveEpoch._make(row) for row in connection.execute(_STAGES, night)] if night else []
