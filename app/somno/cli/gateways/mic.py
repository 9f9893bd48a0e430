"""`somno gateway mic`: this computer's microphone."""

from contextlib import closing, suppress

import click

from somno.cli.gateways.report import listing, report_blocks
from somno.cli.table import print_table
from somno.cli.uplink import with_uplink
from somno_gateway.uplink import Uplink


def _list_inputs() -> None:
    from somno_gateway.microphone.gateway import sound_inputs

    rows = [(str(it.number), it.name, f"{it.rate_hz} Hz", "default" if it.is_default else "") for it in sound_inputs()]
    print_table(("Number", "Input", "Rate", ""), rows, "There is no sound input: plug in a microphone.")


@click.command()
@listing(_list_inputs, "Show the sound inputs, and stop.")
@click.option(
    "--input", "device", metavar="NAME", default="", help="Its number, or a part of its name.  [default: the system's]"
)
@with_uplink("mic")
def mic(device: str, uplink: Uplink) -> None:
    """Send a microphone's sound levels, until Ctrl-C. No audio is stored or sent."""
    from somno_gateway.microphone.gateway import Gateway

    gateway = Gateway(uplink, device, click.echo)
    with suppress(KeyboardInterrupt), closing(gateway):
        gateway.run()
    click.echo(f"Overflows: {gateway.overflows}.")
    report_blocks(gateway.outbox)
