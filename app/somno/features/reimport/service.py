"""Restores a download around its nights, which the import stores. It only adds, so it is safe to repeat."""

from zoneinfo import ZoneInfo

from msgspec.structs import replace

from somno.analysis.reading import ZonedReading
from somno.core.queries.beds import Bed
from somno.core.queries.nights import find_night
from somno.features.nudge.queries import restore_nudges
from somno.features.reimport.additions import noting_additions
from somno.features.reimport.alerts import restore_alerts
from somno.features.reimport.corrections import is_copy_of_corrected, put_recordings_in_place, restore_history
from somno.features.reimport.diary import restore_diary
from somno.features.reimport.download import Download, checked_download
from somno.features.reimport.nights import restore_first_ring, restore_samples
from somno.features.reimport.outcome import Outcome
from somno.features.reimport.queries import mark_whole_account
from somno.features.reimport.rings import past_rings, restore_rings
from somno.features.reimport.settings import own_bed, restore_beds, restore_profile
from somno_gateway.imported import ImportedNight
from somno_schemas.database import Connection
from somno_schemas.errors import SomnoError
from somno_schemas.tracks import SOMNO, night_id


class Restoration:
    """The restoring of one download: `begin` it before the import stores the nights, and `finish` it afterwards."""

    def __init__(self, download: Download, to_import: list[ImportedNight], bed: Bed) -> None:
        self._download, self._to_import, self._bed, self._outcome = download, to_import, bed, Outcome()

    @classmethod
    def of(cls, connection: Connection, reading: ZonedReading, bed: Bed) -> "Restoration | None":
        """For the download among these files, if there is one. Raises SomnoError if it is damaged.

        In the reading, it replaces each corrected night by its recording.
        """
        if (download := checked_download(reading)) is None:
            return None
        put_recordings_in_place(reading, download.corrections)
        reading.imported = [
            each for each in reading.imported if not is_copy_of_corrected(connection, bed.sleeper, each)
        ]
        return cls(download, [night for night in reading.imported if night.exported], bed)

    def added_by_hand(self) -> list[str]:
        """The ids that the download's nights without a recording have here."""
        corrections = (each for history in self._download.corrections for each in history.corrections)
        return [each.new_night(self._bed.sleeper) for each in corrections if each.kind == "add"]

    def begin(self, connection: Connection, upload: str) -> None:
        """Stores the settings, which scores depend on, and the corrected nights, which must never show uncorrected."""
        self._outcome.added.update(night=0, correction=0)
        for settings in self._download.settings:
            with noting_additions(connection, self._bed.sleeper, upload):
                restore_profile(connection, self._bed.sleeper, settings.account, self._outcome)
        shown = {night.exported_id for night in self._download.nights}
        old_names = {settings.account.name for settings in self._download.settings}
        for history in self._download.corrections:
            history.corrections = [
                replace(each, made_by=self._bed.sleeper) if each.made_by in old_names else each
                for each in history.corrections
            ]
            restore_history(connection, self._bed, history, shown, self._outcome)
        nights = set(map(self._night_id, self._to_import))
        self._outcome.added["night"] += sum(find_night(connection, night) is None for night in nights)
        if 0 < self._outcome.added["night"] < len(shown):
            self._outcome.remarks.append(f"The download has {len(shown):,} nights: the others were here already.")

    def finish(self, connection: Connection, upload: str) -> list[str]:
        """Stores all that is not a night, and returns sentences that say what came back."""
        with noting_additions(connection, self._bed.sleeper, upload):
            self._restore_account(connection)
            if self._download.settings:
                mark_whole_account(connection, upload)
        for given in self._to_import:
            if given.source == SOMNO and (row := find_night(connection, self._night_id(given))):
                restore_first_ring(connection, row, given)
                try:
                    restored = restore_samples(connection, row, given, self._download.samples)
                except SomnoError as error:
                    self._outcome.remarks.append(f"A night came back without its raw samples: {error}.")
                else:
                    self._outcome.added["night's raw samples"] += restored
        restore_nudges(connection, self._bed.sleeper, (each for it in self._download.nights for each in it.nudges))
        return self._outcome.sentences()

    def _night_id(self, night: ImportedNight) -> str:
        return night_id(self._bed.sleeper, night.start_ms, night.source)

    def _restore_account(self, connection: Connection) -> None:
        download, outcome, sleeper = self._download, self._outcome, self._bed.sleeper
        zone = download.settings[0].account.zone if download.settings else self._bed.zone
        rings = past_rings(download)
        if download.settings or rings:
            if bed := own_bed(connection, self._bed, zone):
                for settings in download.settings:
                    restore_beds(connection, bed, settings, outcome)
                    restore_alerts(connection, bed, settings, outcome)
                restore_rings(connection, bed, rings, outcome)
            else:
                outcome.remarks.append(f"Alarms and rings need a bed: give {sleeper} one, and import this again.")
        restore_diary(connection, sleeper, ZoneInfo(zone), download, outcome)
        if any(settings.devices or settings.supervisors for settings in download.settings):
            outcome.remarks.append("A download gives nobody access: devices and supervisors are set up separately.")
