"""`somno restore`: a backup into an empty database."""

from pathlib import Path

import click

from somno.cli.settings import with_installation
from somno.installation import Installation
from somno.store.upkeep.backup import checked_backup, restore_backup
from somno.wording import counted


@click.command()
@click.argument("file", type=click.Path(path_type=Path, readable=False))
@with_installation
def restore(file: Path, installation: Installation) -> None:
    """Fill an empty database from FILE, which `somno backup` wrote on either kind of database.

    It restores all or nothing. Run it before `somno up`.
    """
    manifest = checked_backup(file)
    with installation.database_url() as url:
        restore_backup(url, file, manifest)
    nights, made_at = manifest.nights, manifest.made_at.astimezone()
    click.echo(f"Restored {counted(nights, 'night')} and all else, as of {made_at:%Y-%m-%d %H:%M %Z}.")
