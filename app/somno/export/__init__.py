"""Nights and their samples as files that Somno reads back, written to any binary stream."""

import stat
import time
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import PurePath
from typing import IO

from somno.export.account import account
from somno.export.request import WRITERS, Member, Request
from somno.export.sections import SECTIONS, night_name
from somno.store.nights import finished_night, latest_nights
from somno_schemas.database import Connection
from somno_schemas.errors import SomnoError

__all__ = ["WRITERS", "Export", "export_account", "export_night"]

_ALL = 2**31


@dataclass
class Export:
    """`name` suits the file, which is a zip if there are several. Write it once, while the connection is open."""

    name: str
    request: Request
    members: Iterator[Member]

    def write(self, stream: IO[bytes]) -> None:
        """Holds one night in memory at a time. The stream need not be seekable."""
        if not self.name.endswith(".zip"):
            next(self.members).write(stream)
            return
        archive = zipfile.ZipFile(stream, "w")
        try:
            for member in self.members:
                entry = zipfile.ZipInfo(member.name, time.localtime()[:6])
                entry.compress_type, entry.external_attr = zipfile.ZIP_DEFLATED, (stat.S_IFREG | 0o600) << 16
                with archive.open(entry, "w", force_zip64=True) as packed:
                    member.write(packed)
        except BaseException:
            # Closing would add the directory, and make what was streamed so far pass for a whole export.
            archive.fp = None
            raise
        archive.close()


def export_night(connection: Connection, night: str, format_: str, samples: bool = False) -> Export:
    row = finished_night(connection, night)
    return _export(f"somno-{night_name(row)}", Request(connection, [row], None, format_, samples))


def export_account(connection: Connection, sleeper: str, format_: str, samples: bool = False) -> Export:
    rows = latest_nights(connection, sleeper, _ALL)[::-1]
    return _export(f"somno-{sleeper}", Request(connection, rows, sleeper, format_, samples))


def _export(stem: str, request: Request) -> Export:
    if request.format not in WRITERS:
        raise SomnoError(f"{request.format!r} is not a format: choose from {', '.join(WRITERS)}")
    members = chain.from_iterable(section(request) for section in (*SECTIONS, account))
    first = list(islice(members, 2))
    if not first:
        raise SomnoError(f"there are no nights of {request.sleeper!r}: `somno night list` shows the sleepers")
    suffix = ".zip" if len(first) > 1 else PurePath(first[0].name).suffix
    return Export(stem + suffix, request, chain(first, members))
