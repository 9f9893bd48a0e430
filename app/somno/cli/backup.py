"""`somno backup`: the whole database in one file."""

from pathlib import Path

import click

from somno.cli.settings import with_installation
from somno.installation import Installation
from somno.store.upkeep.backup import back_up
from somno.wording import counted


@click.command()
@click.argument("file", type=click.Path(path_type=Path, readable=False))
@with_installation
def backup(file: Path, installation: Installation) -> None:
    """Write the whole database to FILE, as it is at one moment. Somno may be running.

    An earlier backup of that name is replaced once the new one is complete. The file holds health data and secrets
    and is not encrypted; only you can read it.
    """
    with installation.connection() as connection:
        nights = back_up(connection, file).nights
    size_mb = file.stat().st_size / 1e6
    click.echo(f"Wrote {file}: {counted(nights, 'night')} and all else, {size_mb:,.1f} MB.")
