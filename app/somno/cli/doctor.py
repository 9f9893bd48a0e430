"""`somno doctor`: what is wrong, and how to mend it."""

import click
import msgspec

from somno.cli.settings import with_installation
from somno.doctor import examine
from somno.doctor.findings import Finding
from somno.installation import Installation
from somno.wording import counted, harmless

DETAILS_SHOWN = 5
COLOURS = {"ok": "green", "warning": "yellow", "fault": "red"}
INDENT = " " * 24


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Every finding with all its details, for scripts.")
@with_installation
def doctor(as_json: bool, installation: Installation) -> None:
    """Check the installation, and say how to mend each fault. It changes nothing, and exits with 1 on a fault."""
    findings = examine(installation)
    levels = [finding.level for finding in findings]
    if as_json:
        click.echo(msgspec.json.format(msgspec.json.encode({"healthy": "fault" not in levels, "findings": findings})))
    else:
        for finding in findings:
            _print(finding)
        click.echo(f"\n{counted(levels.count('fault'), 'fault')}, {counted(levels.count('warning'), 'warning')}.")
    if "fault" in levels:
        raise SystemExit(1)


def _print(finding: Finding) -> None:
    level = click.style(f"{finding.level:9}", fg=COLOURS.get(finding.level))
    click.echo(f"{level}{finding.check:15}{harmless(finding.summary)}")
    for detail in finding.details[:DETAILS_SHOWN]:
        click.echo(f"{INDENT}- {harmless(detail)}")
    if hidden := len(finding.details[DETAILS_SHOWN:]):
        click.echo(f"{INDENT}- and {hidden:,} more, which --json lists")
    if finding.remedy:
        click.echo(f"{INDENT}To mend: {finding.remedy}")
