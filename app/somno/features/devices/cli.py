"""`somno device`: tokens for gateways and bedside units."""

import io

import click

from somno.core.cli.options import env_option, with_installation
from somno.core.cli.output import print_table
from somno.core.installation import Installation
from somno.core.queries.accounts import accounts_lock, find_account
from somno.core.queries.beds import Bed, find_bed, save_bed
from somno.core.queries.devices import add_device, all_devices, revoke_device
from somno_gateway.files.zones import machine_zone
from somno_schemas.channels import Channel
from somno_schemas.database import Connection
from somno_schemas.errors import SomnoError


@click.group()
def device() -> None:
    """Give a device a token for one bed, map an MQTT topic to one, or take either back."""


@device.command()
@click.argument("bed")
@click.argument("name")
@with_installation
def add(bed: str, name: str, installation: Installation) -> None:
    """Print a new device's token. It is shown only this once. A bed that is new is added too."""
    with installation.connection() as connection, connection.transaction():
        advice = _ensure_bed(connection, bed)
        token = add_device(connection, bed, name)
    click.echo(token)
    _print_advice(advice)


@device.command()
@click.argument("bed")
@click.argument("name", required=False)
@env_option("--public-url", metavar="URL", help="Somno's address as the phone sees it.  [default: that of `somno up`]")
@with_installation
def pair(bed: str, name: str | None, public_url: str | None, installation: Installation) -> None:
    """Show a QR code that makes a phone a sensor and an alarm clock. A bed that is new is added too."""
    from somno.features.devices.service import VALID_MIN, invite, suits_a_phone
    from somno_gateway.client.home import CA_FILE, running_server

    server = running_server(installation.home)
    url = public_url or (server.url if server else None)
    if url is None:
        raise SomnoError("Somno is not running here: start `somno up --https`, or give its address with --public-url")
    with installation.connection() as connection, connection.transaction():
        advice = _ensure_bed(connection, bed)
        invitation = invite(connection, url, bed, name)
    drawing = io.StringIO()
    invitation.qr.terminal(drawing, compact=True)
    try:
        for line in drawing.getvalue().splitlines():
            # In a light terminal's own colours the code would be a negative, which not every camera reads.
            click.secho(line, fg="bright_white", bg="black")
    except UnicodeEncodeError:  # the terminal has no block characters
        invitation.qr.terminal()
    click.echo(f"{invitation.link}\nScan this with the phone. It works once, within {VALID_MIN} minutes.")
    click.echo(f"The phone will be the device {invitation.name} of bed {bed}.")
    if invitation.replaces:
        click.echo("That ends the token of the device which has this name now.")
    if not suits_a_phone(url):
        click.echo(
            "A phone needs HTTPS and an address on your network: start `somno up --https` without --host.", err=True
        )
    elif server and server.own_authority:
        click.echo(f"A new phone must first install {url.rstrip('/')}/{CA_FILE}")
    _print_advice(advice)


@device.command("map")
@click.argument("bed")
@click.argument("topic")
@click.argument("channel", metavar="CHANNEL", type=click.Choice([each.value for each in Channel]))
@click.option("--field", metavar="PATH", help="The value's place in a JSON message, such as state.left.")
@click.option("--availability", metavar="TOPIC", help="While this says online, a mat's or a room's state is held.")
@click.option("--name", metavar="NAME", help="The device's name.  [default: after its channel]")
@with_installation
def map_mqtt(
    bed: str,
    topic: str,
    channel: str,
    field: str | None,
    availability: str | None,
    name: str | None,
    installation: Installation,
) -> None:
    """Feed a CHANNEL, such as pressure_mat or spo2, from an MQTT topic. A bed that is new is added too."""
    from somno.features.devices.mqtt_mappings import NewMapping, map_topic

    with installation.connection() as connection, accounts_lock(connection):
        advice = _ensure_bed(connection, bed)
        name = map_topic(connection, bed, NewMapping(topic, Channel(channel), field, availability, name))
    click.echo(f"Added the device {name}, which `somno up --mqtt URL` listens to. `somno device list` shows its value.")
    if channel == Channel.MAT and not availability:
        click.echo("Without --availability its state is not held, so it must report every minute.", err=True)
    _print_advice(advice)


def _ensure_bed(connection: Connection, name: str) -> str | None:
    """Adds the bed if it is new. Returns advice if its sleeper has no account, so that nobody could see its nights."""
    known = find_bed(connection, name)
    bed = known or Bed(name, name, machine_zone().key)
    save_bed(connection, bed)
    if find_account(connection, bed.sleeper):
        return None
    undo = f" The bed is new. If you meant one from `somno bed list`, `somno user erase {name}` removes it."
    return (
        f"The nights of bed {name} go to the sleeper {bed.sleeper}, who has no account. To see them in the web app, "
        f"run `somno bed set {name} --sleeper ACCOUNT`, or `somno user add {bed.sleeper}`."
    ) + ("" if known else undo)


def _print_advice(advice: str | None) -> None:
    """Prints to stderr, apart from the token, which a shell captures."""
    if advice:
        click.echo(advice, err=True)


@device.command()
@click.argument("bed")
@click.argument("name")
@with_installation
def revoke(bed: str, name: str, installation: Installation) -> None:
    """End a device's token at once."""
    with installation.connection() as connection:
        revoke_device(connection, bed, name)
    click.echo(f"Revoked {name}. It still rings any alarm that it holds, until it is stopped.")


@device.command("list")
@with_installation
def list_devices(installation: Installation) -> None:
    """Show the devices. For those on MQTT, also the topic, and the last value or what is wrong."""
    from somno.features.devices.mqtt_mappings import status_of
    from somno.features.devices.queries import mapped_sensors

    with installation.connection() as connection:
        devices, mapped = all_devices(connection), mapped_sensors(connection)
    heading = ("Bed", "Device", "Topic", "Last value") if mapped else ("Bed", "Device")
    statuses = {(each.bed, each.name): status_of(each) for each in mapped}
    shown = {
        key: (it.mapping.topic, it.problem or f"{it.reading()}, {it.value_at:%Y-%m-%d %H:%M} UTC")
        for key, it in statuses.items()
    }
    rows = [(it.bed, it.name, *shown.get((it.bed, it.name), ("", "")))[: len(heading)] for it in devices]
    print_table(heading, rows, "No devices yet: add one with `somno device add BED NAME`.")
