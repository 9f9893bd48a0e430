"""The account's own settings, as a part of its export. Passwords and tokens are left out."""

from collections.abc import Iterator
from typing import IO

import msgspec

from somno.export.request import Member, Request
from somno.store.accounts import find_account, supervisors_of
from somno.store.beds import beds_of
from somno.store.devices import all_devices
from somno.store.exports import alarms_of


def account(request: Request) -> Iterator[Member]:
    connection = request.connection
    found = find_account(connection, request.sleeper) if request.sleeper else None
    if found is None:
        return

    def write(stream: IO[bytes]) -> None:
        settings = {
            "account": found,
            "supervisors": [each.name for each in supervisors_of(connection, found.name)],
            "beds": [bed._asdict() for bed in beds_of(connection, found.name)],
            "devices": [device for device in all_devices(connection) if device.sleeper == found.name],
            "alarms": alarms_of(connection, found.name),
        }
        stream.write(msgspec.json.format(msgspec.json.encode(settings)) + b"\n")

    yield Member("account.json", write)
