"""`somno user`: who may log in, and whose nights they see."""

import sys
from typing import get_args

import click

from somno.core.cli.options import with_installation
from somno.core.cli.output import print_table
from somno.core.installation import Installation
from somno.core.queries.accounts import Role, watchers_of
from somno.features.accounts import login, service, sharing
from somno_schemas.tracks import checked_name

_ROLES = click.Choice(get_args(Role))


@click.group()
def user() -> None:
    """Manage the accounts of the web app."""


@user.command()
@click.argument("name")
@click.option("--role", type=_ROLES, default="sleeper", show_default=True)
@click.option("--full-name", default="", metavar="TEXT", help="The name that pages show.")
@click.option("--tz", default="", metavar="ZONE", help="As Europe/Berlin.  [default: their bed's, or this machine's]")
@with_installation
def add(name: str, role: Role, full_name: str, tz: str, installation: Installation) -> None:
    """Add an account, and print a link for choosing its password. Nights stored under NAME become its own."""
    with installation.connection() as connection:
        account = service.create_account(connection, name, role, full_name, tz)
        click.echo(f"Added {name}: {role}, {account.zone}.")
        _show_link(installation, name, login.reset_link(connection, name))


@user.command("list")
@with_installation
def list_users(installation: Installation) -> None:
    """Show the accounts."""
    with installation.connection() as connection:
        people = service.list_people(connection)
    rows = [(each.name, each.role, _state(each), " ".join(each.sees), each.full_name) for each in people]
    print_table(("Name", "Role", "State", "Sees", "Full name"), rows, "No accounts yet: add one with `somno user add`.")


@user.command()
@click.argument("name")
@with_installation
def password(name: str, installation: Installation) -> None:
    """Set a password, typed or piped in, and end the account's logins."""
    with installation.connection() as connection:
        service.get_active_account(connection, name)
        if sys.stdin.isatty():
            chosen = click.prompt("New password", hide_input=True, confirmation_prompt=True)
        else:
            chosen = sys.stdin.readline().rstrip("\r\n")
        login.set_password(connection, name, chosen)
    click.echo(f"The password of {name} is set.")


@user.command()
@click.argument("name")
@with_installation
def reset(name: str, installation: Installation) -> None:
    """Print a one-time link for a forgotten password."""
    with installation.connection() as connection:
        _show_link(installation, name, login.reset_link(connection, name))


@user.command("role")
@click.argument("name")
@click.argument("role", type=_ROLES)
@with_installation
def change_role(name: str, role: Role, installation: Installation) -> None:
    """Change an account's role."""
    with installation.connection() as connection:
        ended = service.change_role(connection, name, role)
    click.echo(f"The role of {name} is {role}.{service.describe_device_changes(ended)}")


@user.command()
@click.argument("supervisor")
@click.argument("sleeper")
@with_installation
def link(supervisor: str, sleeper: str, installation: Installation) -> None:
    """Let SUPERVISOR see the nights of SLEEPER."""
    with installation.connection() as connection:
        service.start_supervising(connection, supervisor, sleeper)
    click.echo(f"{supervisor} can now see the nights of {sleeper}.")


@user.command()
@click.argument("supervisor")
@click.argument("sleeper")
@click.option("--hand-over", is_flag=True, help="Keep those devices working, as the sleeper's own.")
@with_installation
def unlink(supervisor: str, sleeper: str, hand_over: bool, installation: Installation) -> None:
    """Stop SUPERVISOR from seeing the nights of SLEEPER, and revoke the devices that they added for SLEEPER."""
    with installation.connection() as connection:
        devices = service.stop_supervising(connection, supervisor, sleeper, hand_over)
        done = service.describe_unlinking(connection, supervisor, sleeper)
    click.echo(done + service.describe_device_changes(devices, hand_over))


@user.command()
@click.argument("sleeper")
@click.argument("partner")
@with_installation
def share(sleeper: str, partner: str, installation: Installation) -> None:
    """Let PARTNER see the nights, bed and alerts of SLEEPER, without being their supervisor."""
    with installation.connection() as connection:
        sharing.share(connection, sleeper, partner)
    click.echo(f"{sleeper} now shares with {partner}.")


@user.command()
@click.argument("sleeper")
@click.argument("partner")
@with_installation
def unshare(sleeper: str, partner: str, installation: Installation) -> None:
    """Stop sharing the nights of SLEEPER with PARTNER."""
    with installation.connection() as connection:
        sharing.stop_sharing(connection, sleeper, partner)
    click.echo(f"{sleeper} no longer shares with {partner}.")


@user.command()
@click.argument("sleeper")
@with_installation
def watchers(sleeper: str, installation: Installation) -> None:
    """Show who can see the nights of SLEEPER, and why."""
    with installation.connection() as connection:
        found = watchers_of(connection, service.get_account(connection, sleeper).name)
    rows = [(each.name, each.reason, each.group or "") for each in found]
    print_table(("Name", "Reason", "Group"), rows, f"Nobody else can see the nights of {sleeper}.")


@user.command()
@click.argument("name")
@with_installation
def retire(name: str, installation: Installation) -> None:
    """End an account's logins, devices, alarms and webhooks. Its nights stay."""
    with installation.connection() as connection:
        ended = service.retire(connection, name)
    click.echo(f"{name} is retired.{service.describe_device_changes(ended)}")


@user.command()
@click.argument("name")
@with_installation
def reinstate(name: str, installation: Installation) -> None:
    """Let a retired account log in again."""
    with installation.connection() as connection:
        service.reinstate(connection, name)
    click.echo(f"{name} can log in again. Devices need pairing anew.")


@user.command()
@click.argument("name")
@click.option("--account", is_flag=True, help="Delete the account too.")
@click.option("--yes", is_flag=True, help="Do not ask.")
@with_installation
def erase(name: str, account: bool, yes: bool, installation: Installation) -> None:
    """Erase a sleeper's nights, samples, diary, alarms and devices for good. NAME need not have an account."""
    from somno.features.accounts import erasure

    checked_name(name, "sleeper")
    if not yes:
        click.confirm(f"Erase all data of {name}? This cannot be undone", abort=True)
    erasure.erase(installation, name, account=account)
    click.echo(f"The database now holds no data of {name}{', and no such account' if account else ''}.")
    if installation.broker:
        click.echo(
            "The workers erase their state now, or when they next run. Kafka's other copies expire within 31 days."
        )


def _state(person: service.Person) -> str:
    return "retired" if person.retired else "active" if person.has_password else "no password"


def _show_link(installation: Installation, name: str, path: str) -> None:
    from somno_gateway.client.home import running_server

    server = running_server(installation.home)
    click.echo(f"{name} can choose a password here, once, within {login.LINK_HOURS} hours:")
    click.echo(server.url + path if server else f"{path}\nPut the address of `somno up` in front of it.")
