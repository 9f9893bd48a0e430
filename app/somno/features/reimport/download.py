"""What a download holds beside its nights, checked before any of it is stored."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta, Struct

from somno.analysis.reading import ZonedReading
from somno.core.queries.accounts import Account
from somno.core.times import checked_zone
from somno.features.accounts.service import validated_account
from somno.features.alarm.request import request_of, validate
from somno.features.alerts.download import check_downloaded
from somno.features.alerts.states import Alert
from somno.features.corrections.history import CorrectionHistory
from somno.features.diary.berlin import BerlinAnswers, BerlinResult, score_berlin
from somno.features.diary.dsqi import Answers
from somno.features.diary.life_log import Entry, Kind, Lists, checked_lists
from somno.features.diary.queries import Morning
from somno.features.diary.readers import Journey
from somno.features.diary.text import checked_label, checked_note, checked_tag
from somno.features.exports.queries import AlarmSettings, LoggedRing
from somno_agents.sink.corrections import apply_corrections
from somno_gateway.files.export.document import REMEDY
from somno_gateway.files.format import AccountFile
from somno_gateway.imported import ImportedNight, Moment
from somno_schemas.alerts import AlertRules
from somno_schemas.errors import SomnoError, first_line
from somno_schemas.methods import Methods
from somno_schemas.tracks import checked_name

T = TypeVar("T")
Record = dict[str, Any]


class BedSettings(Struct):
    """A bed as the download lists it."""

    name: str
    zone: str
    methods: Methods = Methods()


class Settings(Struct):
    """What is read of `account.json`. Its supervisors and devices give access, so they are only named."""

    account: Account
    beds: list[BedSettings]
    alarms: list[AlarmSettings]
    rings: list[LoggedRing] = []
    alert_rules: dict[str, AlertRules] = {}
    alert_rules_off: dict[str, AlertRules] = {}
    alerts: list[Alert] = []
    supervisors: list[Any] = []
    devices: list[Any] = []


@dataclass
class Download:
    """The contents of one or more downloads. `nights` are those that they list."""

    nights: list[ImportedNight]
    samples: list[AccountFile]
    settings: list[Settings] = field(default_factory=list)
    corrections: list[CorrectionHistory] = field(default_factory=list)
    mornings: list[tuple[date, Morning]] = field(default_factory=list)
    tags: list[tuple[date, str]] = field(default_factory=list)
    life_log: list[Entry] = field(default_factory=list)
    journeys: list[Journey] = field(default_factory=list)
    lists: list[Lists] = field(default_factory=list)
    berlin: list[BerlinResult] = field(default_factory=list)


def checked_download(reading: ZonedReading) -> Download | None:
    """The download among the files, if there is one. A damaged record raises SomnoError, which names it."""
    nights = [night for night in reading.imported if night.exported]
    download = Download(nights, [file for file in reading.account if file.signals])
    for file in reading.account:
        for number, record in enumerate(file.records, 1):
            with _naming(f"{file.name}, entry {number}" if len(file.records) > 1 else file.name):
                filled = {name: value for name, value in record.items() if value is not None}
                getattr(download, file.kind).append(_READERS[file.kind](filled))
    return download if nights or reading.account else None


@contextmanager
def _naming(place: str) -> Iterator[None]:
    try:
        yield
    except (SomnoError, msgspec.ValidationError, ValueError, OverflowError) as error:
        raise SomnoError(f"{place}: is damaged ({first_line(error)}), so nothing was imported; {REMEDY}") from None


class _Day(Struct):
    day: date


class _Morning(_Day):
    dsqi: Annotated[int, Meta(ge=0, le=20)] | None = None
    feel: Annotated[int, Meta(ge=1, le=5)] | None = None
    note: str = ""


class _Tag(_Day):
    tag: str


class _Entry(Struct):
    time: Moment
    until: Moment
    place: str
    activity: str
    kind: Kind


class _Journey(_Day):
    started_at: Moment
    distance_km: Annotated[float, Meta(ge=0, lt=1e9)]
    ended_at: Moment | None = None


def _convert(record: Record, kind: type[T]) -> T:
    """Fields that `kind` lacks are ignored. A CSV's numbers come as text."""
    known = {name: record[name] for name in getattr(kind, "__struct_fields__", ()) if name in record}
    return msgspec.convert(known, kind, strict=False)


def _settings(record: Record) -> Settings:
    found = _convert(record, Settings)
    found.account = validated_account(found.account)
    for zone in (*(bed.zone for bed in found.beds), *(alarm.zone for alarm in found.alarms)):
        checked_zone(zone)
    for alert in found.alerts:
        check_downloaded(alert)
    for alarm in found.alarms:
        validate(request_of(alarm.switched_off("", alarm.zone), 0))
    return found


def _corrections(record: Record) -> CorrectionHistory:
    found = _convert(record, CorrectionHistory)
    for each in found.corrections:
        checked_zone(each.zone or "UTC")
        checked_name(each.made_by or "nobody", "sleeper")
        times = (each.made_at, each.was_start, each.was_end, each.start, each.end)
        if not all(time.tzinfo for time in times if time) or each.was_end <= each.was_start:
            raise SomnoError("a correction's times lack their offset, or are out of order")
    for night in found.recorded:
        checked_zone(night.start.zone)
    # A trial, so that what cannot be applied is refused now.
    apply_corrections("nobody", found.recorded, found.corrections)
    return found


def _morning(record: Record) -> tuple[date, Morning]:
    found = _convert(record, _Morning)
    answers = None if found.dsqi is None and "bedtime" not in record else _convert(record, Answers)
    if answers and found.dsqi is None:
        raise SomnoError("its answers have no dsqi")
    return found.day, Morning(answers, found.dsqi, found.feel, checked_note(found.note))


def _tag(record: Record) -> tuple[date, str]:
    found = _convert(record, _Tag)
    return found.day, checked_tag(found.tag)


def _entry(record: Record) -> Entry:
    found = _convert(record, _Entry)
    place, activity = checked_label(found.place, "a place"), checked_label(found.activity, "an activity")
    return Entry(found.time, found.until, place, activity, found.kind)


def _journey(record: Record) -> Journey:
    found = _convert(record, _Journey)
    return Journey(found.day, found.started_at, found.ended_at or found.started_at, found.distance_km)


# By a file's kind, which is also its field of `Download`.
_READERS: dict[str, Callable[[Record], object]] = {
    "settings": _settings,
    "corrections": _corrections,
    "mornings": _morning,
    "tags": _tag,
    "life_log": _entry,
    "journeys": _journey,
    "lists": lambda record: checked_lists(_convert(record, Lists)),
    "berlin": lambda record: score_berlin(_convert(record, BerlinAnswers), _convert(record, _Day).day),
}
