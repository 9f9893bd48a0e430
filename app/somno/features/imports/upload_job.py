"""The process that reads and scores one upload. Its job is a line on its input, and it stops when that closes."""

import os
import select
import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from datetime import timedelta
from itertools import chain
from pathlib import Path

import msgspec
from msgspec import Struct

from somno.analysis.reading import ZonedReading, read_nights
from somno.core.installation import Installation
from somno.core.queries.beds import Bed, beds_of, find_bed
from somno.core.queries.nights import count_stored, epochs_scored, stored_night_ids
from somno.core.times import checked_zone
from somno.features.accounts.queries import block_erasure
from somno.features.imports import packing, queries
from somno.features.imports.service import StalledError, assign_to_bed, await_imported, await_result, store_imported
from somno.features.imports.storing import Storing, one_at_a_time
from somno.features.imports.upload_form import MAX_FILES, Settings, fields_named_in, reword_for_page, safe_name
from somno.features.reimport.service import Restoration
from somno_gateway.client import Publisher
from somno_gateway.nights import RecordedNight
from somno_gateway.replay import replay
from somno_schemas.broker import Broker
from somno_schemas.database import Connection, connect, translating_errors
from somno_schemas.errors import SomnoError
from somno_schemas.night import Night
from somno_schemas.samples import EPOCH_MS, Input, NightStart
from somno_schemas.tracks import revision_of

_PROGRESS_EVERY_S = 0.3
_STALLED = "the server stopped storing the nights: upload the files again, and tell its administrator if this recurs"
_NO_MEMORY = "the server ran out of memory: try fewer nights at a time"
_UNDATED = ": no clock time"


class Job(Struct, frozen=True):
    """All that the process needs to score one upload. `database` is a URL, and `bed` that of a device that sent it."""

    upload: str
    sleeper: str
    zone: str
    folder: str
    files: list[str]
    settings: Settings
    database: str
    broker: Broker | None
    bed: str | None = None


class JobRunner:
    """Reads and scores one upload, and records its progress.

    Progress is what the database holds, so it is true on Kafka too, where sending is not scoring.
    """

    def __init__(self, job: Job, connection: Connection) -> None:
        self._job, self._connection = job, connection
        self._state: queries.State = "reading"
        self._nights: list[str] = []
        self._importing: dict[str, int] = {}
        self._total = 1
        self._stored: Callable[[], float] = lambda: 0

    def report(self) -> bool:
        """Stores the progress. Returns False if the upload is no longer wanted."""
        return queries.advance(self._connection, self._job.upload, self._state, min(1, self._stored() / self._total))

    def fail(self, error: SomnoError) -> None:
        """Records what went wrong, and which nights were stored all the same."""
        message = _STALLED if isinstance(error, StalledError) else str(error).replace(self._job.folder + os.sep, "")
        nights = list(dict.fromkeys([*self._nights, *stored_night_ids(self._connection, self._importing)]))
        partly = f"{len(nights):,} of {self._total:,} nights were imported; then " if nights else ""
        text = partly + reword_for_page(message)
        queries.fail(self._connection, self._job.upload, text, fields_named_in(message))

    def run(self) -> None:
        """Reads the files, publishes their nights, and marks the upload as done once they are stored."""
        job = self._job
        reading, zone_given, methods = (
            self._unpack() if job.bed else (_read(job, self._note_read), bool(job.settings.zone), job.settings.methods)
        )
        bed = _bed(self._connection, job)
        restoration = Restoration.of(self._connection, reading, bed)
        assigned = assign_to_bed(reading, bed, zone_given, methods)
        self._note_read(0)
        self._state, self._total = "scoring", max(1, len(assigned.recorded) + len(assigned.imported))
        with (
            closing(Installation(Path(job.folder), job.broker).publisher(job.database)) as publisher,
            # The progress is reported on the other connection, which must stay out of a transaction.
            closing(connect(job.database)) as connection,
            one_at_a_time(connection, job.sleeper),
        ):
            storing = Storing(connection, job.upload, reading, assigned, bool(job.broker))
            for recorded, messages in storing.replays():
                self._score(recorded, messages, publisher)
            if restoration:
                storing.claim_unrecorded(restoration.added_by_hand())
                restoration.begin(connection, job.upload)
            self._import(assigned.imported, publisher)
            if restoration:
                queries.save_restored(connection, job.upload, restoration.finish(connection, job.upload))
        warnings = [reword_for_page(warning) for warning in reading.warnings]
        queries.finish(self._connection, job.upload, warnings, fields_named_in(*reading.warnings))

    def _note_read(self, share: float) -> None:
        self._stored = lambda: share

    def _unpack(self) -> tuple[ZonedReading, bool, dict[str, str]]:
        """What a device has read from its files, whether it was given a zone, and the methods that it was given."""
        sent = packing.unpack(Path(packing.FILE_NAME).read_bytes())
        queries.name_files(self._connection, self._job.upload, list(map(safe_name, sent.files[:MAX_FILES])))
        return sent.reading, sent.zone_given, sent.methods

    def _score(self, night: RecordedNight, messages: Iterator[Input], publisher: Publisher) -> None:
        start = next(messages)
        assert isinstance(start, NightStart)
        before, epochs = len(self._nights), (night.end_ms - night.start_ms) // EPOCH_MS + 1
        self._stored = lambda: before + epochs_scored(self._connection, start.night, revision_of(start.track)) / epochs
        replay(chain([start], messages), publisher)
        await_result(self._connection, start, night)
        self._nights.append(start.night)

    def _import(self, nights: list[Night], publisher: Publisher) -> None:
        before, revisions = len(self._nights), {night.start.night: revision_of(night.track) for night in nights}
        self._importing = revisions
        self._stored = lambda: before + count_stored(self._connection, revisions)
        store_imported(nights, publisher)
        await_imported(self._connection, nights)
        self._nights += [night for night in revisions if night not in self._nights]


def _read(job: Job, on_progress: Callable[[float], None]) -> ZonedReading:
    """Reads and deletes the files. It uses their bare names, so that no message shows the server's folders."""
    start, zone, day_first, units, methods = msgspec.structs.astuple(job.settings)
    if start and not start.tzinfo:
        start = start.replace(tzinfo=checked_zone(zone or job.zone))
    try:
        reading = read_nights(
            job.files,
            start=start,
            tz=zone,
            day_first=day_first,
            units=units,
            methods=methods,
            window=timedelta(),
            account=True,
            skip_faulty=True,
            on_progress=on_progress,
        )
    finally:
        os.chdir(os.sep)
        shutil.rmtree(job.folder, ignore_errors=True)
    # A night that is stored under a guessed date would stay, beside the one that is uploaded again with the right one.
    for warning in reading.warnings:
        if _UNDATED in warning:
            raise SomnoError(f"{warning.partition(_UNDATED)[0]}{_UNDATED}; give the recording's beginning as --start")
    return reading


def _bed(connection: Connection, job: Job) -> Bed:
    """The sleeper's bed, or a made-up one. A night shows its bed's alarms, so it never borrows another's."""
    if job.bed:
        return (find_bed(connection, job.bed) or Bed(job.bed, job.sleeper, job.zone))._replace(sleeper=job.sleeper)
    own = next(iter(beds_of(connection, job.sleeper)), None)
    name = f"{job.sleeper[:58]}.files" if find_bed(connection, job.sleeper) else job.sleeper
    return (own or Bed(name, job.sleeper, job.zone))._replace(zone=job.zone)


def _watch(job: Job, runner: JobRunner) -> None:
    """Ends the process, even in the middle of a long read, once the server is gone or the upload is over."""
    try:
        while not select.select([sys.stdin], [], [], _PROGRESS_EVERY_S)[0] and runner.report():
            pass
    finally:
        shutil.rmtree(job.folder, ignore_errors=True)
        os._exit(0)


def main() -> None:
    """Runs the job that arrives on standard input."""
    job = msgspec.json.decode(sys.stdin.buffer.readline(), type=Job)
    os.chdir(job.folder)
    with suppress(OSError):  # if memory runs out, Linux is to end this process and not the server
        Path("/proc/self/oom_score_adj").write_text("1000")
    connection = connect(job.database)
    block_erasure(connection, job.sleeper)
    runner = JobRunner(job, connection)
    if runner.report():
        threading.Thread(target=_watch, args=[job, runner], daemon=True).start()
        try:
            with translating_errors():
                runner.run()
        except SomnoError as error:
            runner.fail(error)
        except MemoryError:
            runner.fail(SomnoError(_NO_MEMORY))


if __name__ == "__main__":
    main()
