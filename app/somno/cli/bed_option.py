"""The --bed that may be left out where there is only one."""

import click

from somno.store.beds import Bed, all_beds, find_bed
from somno_schemas.database import Connection
from somno_schemas.errors import SomnoError
from somno_schemas.tracks import checked_name

bed_option = click.option("--bed", metavar="NAME", help="May be left out where there is only one.")


def chosen_bed(connection: Connection, name: str | None) -> Bed:
    """The bed of that name, or else the only one."""
    if name is not None:
        if bed := find_bed(connection, checked_name(name, "bed")):
            return bed
        raise SomnoError(f"there is no bed called {name}: add it with `somno bed set {name}`")
    beds = all_beds(connection)
    if not beds:
        raise SomnoError("there is no bed yet: add one with `somno bed set NAME`")
    if len(beds) > 1:
        raise SomnoError(f"there are {len(beds)} beds: name one with --bed")
    return beds[0]
