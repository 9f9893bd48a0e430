"""A night as it is shown to people, whether it was just analysed or comes from the database."""

from collections.abc import Collection, Sequence
from datetime import datetime, tzinfo
from zoneinfo import ZoneInfo

from msgspec import Struct, structs

from somno_agents.scoring import naps
from somno_schemas.alarm import AlarmCommand
from somno_schemas.night import Night
from somno_schemas.records import Stage
from somno_schemas.wire import to_datetime

# As in the web app.
STAGE_COLOURS = {"wake": "#dd8a3a", "rem": "#2fa3ad", "light": "#7c8bea", "deep": "#37368f"}
_SOURCE_NAMES = {
    "somno": "Somno",
    "zeo": "Zeo",
    "sleep-as-android": "Sleep as Android",
    "fitbit": "Fitbit",
    "apple-health": "Apple Health",
    "oura": "Oura",
    "garmin": "Garmin",
    "withings": "Withings",
    "whoop": "Whoop",
    "samsung-health": "Samsung Health",
    "zepp": "Zepp",
    "sleep-cycle": "Sleep Cycle",
    "autosleep": "AutoSleep",
    "actigraph": "ActiGraph",
    "actiwatch": "Actiwatch",
    "gadgetbridge": "Gadgetbridge",
    "resmed": "ResMed",
    "edf": "EDF",
    "hypnogram": "Hypnogram",
    "labels": "Labels",
    "manual": "Added by hand",
}


def source_name(source: str) -> str:
    """What people call the product that scored a night."""
    return _SOURCE_NAMES.get(source, source)


def stage_names(stages: Collection[Stage]) -> dict[Stage, str]:
    """The stages' names in a hypnogram's order. Light sleep is called so only if deep sleep was told from it."""
    light = "Light" if "deep" in stages else "NREM" if "rem" in stages else "Asleep"
    names: dict[Stage, str] = {"wake": "Awake", "rem": "REM", "light": light, "deep": "Deep"}
    return {stage: name for stage, name in names.items() if stage in stages}


class ScoredNight(Struct, frozen=True):
    """The morning's result and the alarm, if one rang. Times are shown in `zone`, or else in the night's own.

    `nap` is set where the sleeps around it are known, since they can make a short night a nap. `probabilities` has
    each epoch's, in the order of `STAGES` and as far as they are known, if Somno has just scored the night.
    """

    night: Night
    alarm: AlarmCommand | None = None
    zone: tzinfo | None = None
    nap: bool | None = None
    probabilities: Sequence[tuple[float, ...]] = ()

    @property
    def sleep(self) -> naps.Sleep:
        """The night's span and kind, as the rules for naps take them."""
        night, zone = self.night, self.zone or ZoneInfo(self.night.start.zone)
        start, end = to_datetime(night.start.t_ms), to_datetime(night.end_ms)
        stated_nap = night.reported.nap if night.reported else None
        return naps.Sleep(start, end, zone, night.summary.has_notice("workout"), stated_nap)

    @property
    def is_nap(self) -> bool:
        """Whether it is a nap, by itself or beside the sleeps around it."""
        return naps.is_nap(self.sleep) if self.nap is None else self.nap

    def local(self, t_ms: int) -> datetime:
        """The time on the sleeper's clock."""
        return to_datetime(t_ms).astimezone(self.zone or ZoneInfo(self.night.start.zone))


def with_naps(nights: Sequence[ScoredNight]) -> list[ScoredNight]:
    """Marks the naps among one sleeper's nights, judging each beside the others."""
    sleeps = [each.sleep for each in nights]
    return [structs.replace(each, nap=naps.is_nap(own, sleeps)) for each, own in zip(nights, sleeps, strict=True)]
