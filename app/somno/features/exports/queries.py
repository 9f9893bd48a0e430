"""What an export reads from the database."""

import secrets
from datetime import date, time
from typing import Annotated, Any

from msgspec import Meta, Struct, structs

from somno.core.queries.nights import NightRow, find_night, load_night
from somno.features.alarm.schedule import Alarm, local
from somno_gateway.imported import ExportedRing
from somno_schemas.alarm import SNOOZE_MS, Sound
from somno_schemas.clock import DAY_MS
from somno_schemas.database import Connection
from somno_schemas.message import UnixMs
from somno_schemas.night import Night
from somno_schemas.samples import Policy

_ALARMS = """
SELECT bed, at, alarms.zone, weekdays, window_ms, policy, label, snooze_ms, sound, reminder, pinned, enabled, day
FROM alarms JOIN beds USING (bed) WHERE sleeper = %s AND nap_ms IS NULL ORDER BY number
"""
# A bed does not record who had it when. So of one that others have used, only the rings that the sleeper rated count.
_RINGS = """
WITH unshared AS (
    SELECT bed FROM beds WHERE sleeper = %(sleeper)s
    EXCEPT SELECT bed FROM nights WHERE sleeper <> %(sleeper)s
    EXCEPT SELECT bed FROM alarm_ratings JOIN alarm_occurrences ON id = occurrence WHERE sleeper <> %(sleeper)s
)
SELECT ring.t_ms, it.zone, ring.reason, it.label,
    CASE WHEN NOT EXISTS (
        SELECT FROM alarm_acks
        WHERE track = 'bed/' || it.bed AND occurrence = it.id AND round = ring.round AND event = 'rang'
    ) THEN 'missed' WHEN ring.round < it.round THEN 'snoozed' ELSE it.state END,
    CASE WHEN ring.round = 0 THEN rating END, ring.opens_ms, ring.deadline_ms, it.policy, it.nap_ms
FROM alarm_rings AS ring JOIN alarm_occurrences AS it ON it.id = ring.occurrence
    LEFT JOIN alarm_ratings AS rated ON rated.occurrence = it.id
WHERE it.alarm IS NOT NULL AND (rated.sleeper = %(sleeper)s OR it.bed IN (TABLE unshared))
ORDER BY ring.t_ms, ring.round
"""
_UPLOADS = """
SELECT json_build_object('files', files, 'created_at', created_at, 'undone_at', undone_at, 'nights', ARRAY(
    SELECT DISTINCT coalesce(combined.night, share.night) FROM upload_contributions AS share
    LEFT JOIN combined_nights AS combined ON combined.sleeper = share.sleeper AND feed = ANY(feeds)
    WHERE upload = uploads.id
)) FROM uploads WHERE sleeper = %s ORDER BY created_at
"""
_HAS_SAMPLES = "SELECT FROM scorings WHERE night = %s LIMIT 1"


class AlarmSettings(Struct):
    """An alarm as the account's export lists it. Monday is weekday 0. The first release ends at `label`."""

    bed: str
    at: Annotated[time, Meta(tz=False)]
    zone: str
    weekdays: list[int]
    window_ms: int
    policy: Policy
    label: str
    snooze_ms: int = SNOOZE_MS
    sound: Sound = "chime"
    reminder: bool = False
    pinned: bool | None = None
    enabled: bool = True
    day: date | None = None

    def switched_off(self, bed: str, bed_zone: str) -> Alarm:
        """A new alarm with these settings for a bed, which is off."""
        own = {"bed": bed, "zone": self.zone if self.pinned else bed_zone, "pinned": bool(self.pinned)}
        fields: dict[str, Any] = structs.asdict(self) | own | {"weekdays": sorted(set(self.weekdays)), "enabled": False}
        return Alarm(number=0, key=secrets.token_hex(4), nap_ms=None, **fields)


class LoggedRing(ExportedRing):
    """A ring as the account's export lists it, with its wake window, which the alarm needs to learn from a rating."""

    opens_ms: UnixMs | None = None
    deadline_ms: UnixMs | None = None
    policy: Policy = "model"
    nap_ms: Annotated[int, Meta(ge=0, le=DAY_MS)] | None = None


def load_one_revision(connection: Connection, night: str) -> tuple[NightRow, Night] | None:
    """Loads a night's row and epochs from the same revision, even while the night is being scored again."""
    row = find_night(connection, night)
    while row:
        loaded, before, row = load_night(connection, row), row, find_night(connection, night)
        if row and row.revision == before.revision:
            return row, loaded
    return None


def was_scored_from_samples(connection: Connection, night: str) -> bool:
    """Whether Somno scored the night itself, and did not import it already scored."""
    return connection.execute(_HAS_SAMPLES, [night]).fetchone() is not None


def uploads_of(connection: Connection, sleeper: str) -> list[dict[str, object]]:
    """The names of the files that the sleeper has uploaded, when, and the nights that hold them."""
    return [upload for (upload,) in connection.execute(_UPLOADS, [sleeper])]


def alarms_of(connection: Connection, sleeper: str) -> list[AlarmSettings]:
    """The alarms of the sleeper's beds."""
    return [AlarmSettings(*row) for row in connection.execute(_ALARMS, [sleeper])]


def rings_of(connection: Connection, sleeper: str) -> list[LoggedRing]:
    """The sleeper's past rings in order, also those of mornings without a recorded night. Test rings are left out."""
    rows = connection.execute(_RINGS, {"sleeper": sleeper})
    return [LoggedRing(local(t_ms, zone), *rest) for t_ms, zone, *rest in rows]
