"""What was done to Somno in a run, and what was seen from outside it. The verifier gets this and the database."""

from msgspec import Struct


class Recovery(Struct):
    """`seconds` count from the component's return. `awaited` names what came last, or never if not `resumed`."""

    fault: str
    seconds: float
    awaited: str
    load: float
    resumed: bool = True


class ScheduledAlarm(Struct):
    """`wanted` is false for one that was switched off well before its window."""

    bed: str
    number: int
    occurrence: str
    opens_ms: int
    deadline_ms: int
    wanted: bool = True


class Span(Struct):
    begin_ms: int
    end_ms: int


class PlannedEpisode(Struct):
    """A bed's rule of this kind was met from `met_ms` to `end_ms`. `sensor` is the one that a silence is of."""

    bed: str
    kind: str
    met_ms: int
    end_ms: int
    sensor: str = "oximeter"


class History(Struct):
    """`blocks` are the samples that the broker or a gateway's spool took, as (feed, digest).

    `clean` holds the tables of an undisturbed run, and `late_nights` the nights whose samples were held back on
    purpose. `rings` has the occurrence and the time of each start of a bedside unit's program.

    `outages` last from each fault until progress resumed. In `held_up`, the beds with alert rules could not send.
    `notifications` are what the nurse's webhook got.
    """

    blocks: set[tuple[str, str]] = set()
    garbage: set[bytes] = set()
    clean: dict[str, list[dict]] = {}
    late_nights: set[str] = set()
    alarms: list[ScheduledAlarm] = []
    rings: list[tuple[str, int]] = []
    recoveries: list[Recovery] = []
    restarts: list[str] = []
    episodes: list[PlannedEpisode] = []
    outages: list[Span] = []
    held_up: list[Span] = []
    notifications: list[dict] = []
