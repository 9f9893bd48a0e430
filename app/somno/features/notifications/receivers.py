"""Where a person's alerts go, and in which order a bed's people are told. No I/O."""

import re
from datetime import datetime
from typing import Literal, NamedTuple, get_args
from urllib.parse import urlsplit

from msgspec import Struct

from somno.core.urls import split_url
from somno.features.automation.addresses import checked_webhook, masked
from somno.features.mail.smtp import mailbox
from somno_schemas.errors import SomnoError

ReceiverKind = Literal["ntfy", "email", "webhook"]
KINDS: tuple[ReceiverKind, ...] = get_args(ReceiverKind)
LABELS = {"ntfy": "Push (ntfy)", "email": "E-mail", "webhook": "Webhook"}
DEFAULT_PASS_ON_S, MIN_PASS_ON_S, MAX_PASS_ON_S = 120, 10, 3600

_NTFY_TOPIC = re.compile(r".*/[-_A-Za-z0-9]{1,64}")
_TOKEN = re.compile(r"[!-~]{1,2000}")


class Receiver(NamedTuple):
    """One way to reach a person, or the MQTT broker, which has no account. `error` is that of the last try."""

    account: str | None
    kind: str
    address: str = ""
    token: str | None = None
    tried_at: datetime | None = None
    error: str | None = None

    def __str__(self) -> str:
        return f"{self.account}'s {self.kind} receiver" if self.account else "the MQTT broker"

    @property
    def shown_address(self) -> str:
        """The address without its secrets. An ntfy topic's name is one."""
        return self.address if self.kind == "email" else masked(self.address)


BROKER = Receiver(None, "mqtt")


class CallList(Struct, frozen=True):
    """Who is told of a bed's alerts.

    `viewers` may see the bed, and are in the default order. `chosen` are those of them whom somebody has put in order.
    """

    viewers: list[str]
    chosen: list[str]
    pass_on_after_s: int
    receivers: dict[str, list[Receiver]]

    @property
    def order(self) -> list[str]:
        """Those who can be reached, in order. If none of the chosen can be, that is all who may see the bed."""
        chosen, viewers = ([name for name in names if name in self.receivers] for names in (self.chosen, self.viewers))
        return chosen or viewers

    def receivers_up_to(self, level: int) -> list[Receiver]:
        """The receivers that an alert calls once it has been passed on so often."""
        return [receiver for name in self.order[: level + 1] for receiver in self.receivers[name]]


def checked_kind(kind: str) -> ReceiverKind:
    """The kind of receiver with this name."""
    for each in KINDS:
        if each == kind:
            return each
    raise SomnoError(f"{kind!r:.40} is no way to be reached: choose {', '.join(KINDS)}")


def checked_receiver(account: str, kind: ReceiverKind, address: str, token: str | None) -> Receiver:
    """A receiver from what somebody typed. No error quotes a web address or a token."""
    address, token = address.strip(), (token or "").strip() or None
    if kind == "email":
        if token:
            raise SomnoError("an e-mail address takes no token")
        mailbox("", address)
    elif kind == "webhook":
        checked_webhook(address)
    else:
        address = address.rstrip("/")
        parts = split_url(address, "http", "https")
        if not parts or "?" in address or "#" in address or not _NTFY_TOPIC.fullmatch(parts.path):
            raise SomnoError(
                "the push address is not valid: write your server and topic as https://host/topic, "
                "with up to 64 letters, digits, '-' and '_' in the topic"
            )
    if token and not _TOKEN.fullmatch(token):
        raise SomnoError("the token is not valid: it has no spaces and no accented letters")
    if token and urlsplit(address).username is not None:
        raise SomnoError("give a token or a password in the address, not both")
    return Receiver(account, kind, address, token)
