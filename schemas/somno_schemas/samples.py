"""The `samples` topic: raw samples, and whatever else shapes a night's results."""

import hashlib
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

import msgspec
from msgspec import Meta, Struct

from somno_schemas.alerts import AlertRules
from somno_schemas.channels import Channel
from somno_schemas.message import Message, Text, UnixMs
from somno_schemas.methods import Methods, Profile
from somno_schemas.tracks import SOMNO, Name, is_live, night_id

EPOCH_MS = 30_000
EPOCH_S = EPOCH_MS // 1000
MAX_BLOCK_MS = 60_000
# A longer silence ends a night.
NIGHT_GAP_MS = 2 * 3_600_000
# A recording that never pauses is cut here, which bounds an agent's state and the size of a `night` message.
MAX_NIGHT_MS = 48 * 3_600_000
MAX_WINDOW_MS = 4 * 3_600_000

Policy = Literal["model", "after-rem", "movement-sounds"]
# A night begins with going to bed, or was found in a recording of all day, or was recorded while travelling on foot or
# on wheels.
Setting = Literal["bed", "all-day", "workout"]


class Series(Struct):
    """One channel's samples. A channel with several axes lists them sample by sample: x, y, z, x, y, z."""

    channel: Channel
    offsets_ms: list[Annotated[int, Meta(ge=0, lt=MAX_BLOCK_MS)]]
    values: list[float]

    def __post_init__(self) -> None:
        expected = len(self.offsets_ms) * Channel(self.channel).spec.width
        if len(self.values) != expected:
            raise ValueError(f"{self.channel} has {len(self.values)} values where its offsets need {expected}")


class Samples(Message, kw_only=True, tag="samples"):
    """All that one source measured from `from_ms` up to `to_ms`; offsets count from `from_ms`.

    A source's next block begins where this one ends. That is how an epoch is known to be complete.
    """

    source: Name
    from_ms: UnixMs
    to_ms: UnixMs
    series: list[Series]

    def __post_init__(self) -> None:
        span_ms = self.to_ms - self.from_ms
        if not 0 < span_ms <= MAX_BLOCK_MS:
            raise ValueError(f"a block must span 1 to {MAX_BLOCK_MS} ms, not {span_ms}")
        if any(max(series.offsets_ms, default=0) >= span_ms for series in self.series):
            raise ValueError("a sample lies at or after the block's to_ms")

    def digest(self) -> str:
        """The block's id, which is the same on whichever track it travels."""
        content = msgspec.msgpack.encode((self.source, self.from_ms, self.to_ms, self.series))
        return hashlib.sha256(content).hexdigest()[:16]


class Setup(Message, kw_only=True):
    """Who sleeps, where on the globe, and how their nights are scored."""

    sleeper: Name
    zone: Annotated[str, Meta(max_length=64, description="IANA time zone")] = "UTC"
    methods: Methods = Methods()
    profile: Profile = {}

    def __post_init__(self) -> None:
        try:
            ZoneInfo(self.zone)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"{self.zone!r} is not an IANA time zone") from None


class BedSetup(Setup, kw_only=True, tag="bed_setup"):
    """The setup of the nights that start by themselves on a live track from now on, and the bed's alert rules."""

    alert_rules: AlertRules | None = None

    def for_night(self) -> dict[str, Any]:
        """The fields that a `NightStart` takes from it."""
        return {name: getattr(self, name) for name in Setup.__struct_fields__}


class NightStart(Setup, kw_only=True, tag="night_start"):
    """Opens a night. Its epochs count from `t_ms`."""

    t_ms: UnixMs
    simulated: bool = False
    source: Annotated[Name, Meta(description="The product that scored the night")] = SOMNO
    setting: Annotated[Setting, Meta(description="all-day: found in a longer recording; bedtime is unknown")] = "bed"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not is_live(self.track) and self.track.split("/")[2] != self.night:
            raise ValueError(f"this sleeper and start make night {self.night}, which the track does not name")

    @property
    def night(self) -> str:
        """The night's id."""
        return night_id(self.sleeper, self.t_ms, self.source)


class NightEnd(Message, kw_only=True, tag="night_end"):
    """Ends the open night at `t_ms`."""

    t_ms: UnixMs


class WakeWindow(Message, kw_only=True, tag="wake_window"):
    """When the sleeper may be woken: from `opens_ms`, and by `deadline_ms`. It replaces the track's last window."""

    occurrence: Text
    opens_ms: UnixMs
    deadline_ms: UnixMs
    policy: Policy = "model"
    eagerness: Annotated[float, Meta(ge=-1, le=1, description="Learnt from ratings: above 0 rings sooner")] = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.deadline_ms - self.opens_ms <= MAX_WINDOW_MS:
            raise ValueError(f"a wake window lasts 0 to {MAX_WINDOW_MS // 60_000} minutes")


class NightSoFar(Struct):
    """A live night that has no result yet, as the database has it."""

    start: NightStart
    epochs: Annotated[int, Meta(ge=1, le=MAX_NIGHT_MS // EPOCH_MS + 1)]
    alive_ms: Annotated[UnixMs, Meta(description="Its newest sample")]
    end_ms: Annotated[UnixMs | None, Meta(description="If a night_end has been sent")] = None


class Tick(Message, kw_only=True, tag="tick"):
    """The server's clock, which ends a night that has long been silent. The rest counts only where state was lost."""

    t_ms: UnixMs
    setup: BedSetup | None = None
    window: WakeWindow | None = None
    night: NightSoFar | None = None
    alerts_only: Annotated[bool, Meta(description="Only lets time pass for the alert rules, and ends no night")] = False


class Forget(Message, kw_only=True, tag="forget"):
    """Tells the agents to drop what they hold on this track of a sleeper who was erased at `t_ms`."""

    sleeper: Name
    t_ms: UnixMs


Input = Samples | BedSetup | NightStart | NightEnd | WakeWindow | Tick
