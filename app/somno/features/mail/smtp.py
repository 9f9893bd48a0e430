"""The mail settings, and delivery by SMTP. The server's URL holds a password, so no error message quotes it."""

import re
import smtplib
import socket
import ssl
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from email.headerregistry import Address
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formatdate, make_msgid, parseaddr
from urllib.parse import unquote

from somno.core.urls import is_loopback, split_url
from somno_schemas.errors import SomnoError, first_line

_PORTS = {"smtp": 587, "smtps": 465}
# One plain address, with nothing that could begin another header.
_MAILBOX = re.compile(r"([A-Za-z0-9.!#$%&'*+/=?^_`{|}~-]+)@([\w-]+(?:\.[\w-]+)*\.?)")
_MAX_ADDRESS = 254

TIMEOUT_S = 30


@dataclass(frozen=True)
class SmtpAddress:
    """A mail server and its login.

    With `tls` the connection is encrypted from its first byte. Only one to a `local` server may stay in clear.
    """

    host: str
    port: int
    tls: bool = False
    local: bool = False
    user: str | None = None
    password: str = field(default="", repr=False)

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


@dataclass(frozen=True)
class MailSettings:
    """The mail server, the sender, and the web app's URL for links."""

    server: SmtpAddress
    sender: Address
    public_url: str | None = None


class UnconfirmedError(SomnoError):
    """The server may have taken the message, so to send it again could deliver it twice."""


def mail_settings(smtp: str | None, mail_from: str | None, public_url: str | None) -> MailSettings | None:
    """Validates the mail options of `somno up`. None if no mail is to be sent."""
    if not smtp:
        if mail_from:
            raise SomnoError("--mail-from needs a mail server: give --smtp too")
        return None
    server = parse_smtp_url(smtp)
    if not mail_from:
        raise SomnoError("--smtp needs a sender: give --mail-from too")
    name, address = parseaddr(mail_from)
    sender = mailbox(name or "Somno", address if mail_from.isprintable() else mail_from)
    return MailSettings(server, sender, checked_public_url(public_url) if public_url else None)


def parse_smtp_url(url: str) -> SmtpAddress:
    """Parses smtp://user:password@host:port, or the same with smtps."""
    parts = split_url(url, *_PORTS)
    if not parts or parts.path.strip("/") or parts.query or parts.fragment:
        raise SomnoError(
            "the mail server's address is not valid: write smtp://user:password@host:port, or smtps:// for port 465, "
            "with / ? # in the password as %2F %3F %23"
        )
    host, user, password = str(parts.hostname), unquote(parts.username or ""), unquote(parts.password or "")
    if not (user + password).isascii():
        raise SomnoError("the mail server's user and password must be ASCII: make an app password for Somno")
    port = parts.port or _PORTS[parts.scheme]
    return SmtpAddress(host, port, parts.scheme == "smtps", is_loopback(url), user or None, password)


def mailbox(name: str, address: str) -> Address:
    """Builds exactly one recipient or sender, whatever the name holds. Refuses an invalid address."""
    if len(address) > _MAX_ADDRESS:
        raise SomnoError(f"that is not an e-mail address: one has at most {_MAX_ADDRESS} characters")
    try:
        if found := _MAILBOX.fullmatch(address):
            return Address(header_safe(name), found[1], found[2].encode("idna").decode())
    except UnicodeError:
        pass
    raise SomnoError(f"{address!r} is not an e-mail address: write it as name@example.org")


def header_safe(text: str) -> str:
    """Text on one line, for a header.

    Encoded words (=?...?=) are broken up, because Python would decode them there, and any line break within them.
    """
    return " ".join("".join(each if each.isprintable() else " " for each in text).split()).replace("=?", "= ?")


def new_message(settings: MailSettings, to: Address, subject: str) -> EmailMessage:
    """A message from Somno with its headers, and as yet no content."""
    # Seven bits pass through every server.
    message = EmailMessage(SMTP.clone(cte_type="7bit"))
    message["From"] = settings.sender
    message["To"] = to
    message["Subject"] = header_safe(subject)
    message["Date"] = formatdate(usegmt=True)
    message["Message-ID"] = make_msgid(domain=settings.sender.domain)
    message["Auto-Submitted"] = "auto-generated"
    return message


def deliver(server: SmtpAddress, message: EmailMessage, before_data: Callable[[], None]) -> None:
    """Sends the message. Until `before_data` is called, it has certainly not been sent."""
    try:
        with closing(_connect(server)) as session:
            _secure_and_log_in(session, server)
            _expect(session.mail(message["From"].addresses[0].addr_spec))
            _expect(session.rcpt(message["To"].addresses[0].addr_spec))
            content = message.as_bytes()
            before_data()
            try:
                _expect(session.data(content))
            except smtplib.SMTPServerDisconnected:
                raise UnconfirmedError(f"the mail server {server} did not confirm it") from None
            with suppress(OSError):
                session.quit()
    except smtplib.SMTPAuthenticationError:
        raise SomnoError(f"the mail server {server} refused the login: check the user and password in --smtp") from None
    except smtplib.SMTPResponseException as error:
        raise SomnoError(f"the mail server {server} answered {error.smtp_code} {error.smtp_error!r:.200}") from None
    except OSError as error:
        raise SomnoError(f"cannot use the mail server {server}: {first_line(error)}") from None


def checked_public_url(url: str) -> str:
    """The web app's address for links, without a closing slash."""
    parts = split_url(url, "http", "https")
    if not parts or parts.query or parts.fragment or "@" in parts.netloc:
        raise SomnoError("--public-url is not valid: write the address at which you open Somno, as https://host:port")
    return url.rstrip("/")


def _connect(server: SmtpAddress) -> smtplib.SMTP:
    # Without a name, smtplib asks the DNS for one, with no time limit.
    name = socket.gethostname()
    if server.tls:
        return smtplib.SMTP_SSL(server.host, server.port, name, timeout=TIMEOUT_S, context=ssl.create_default_context())
    return smtplib.SMTP(server.host, server.port, name, timeout=TIMEOUT_S)


def _secure_and_log_in(session: smtplib.SMTP, server: SmtpAddress) -> None:
    session.ehlo_or_helo_if_needed()
    # A relay on this machine seldom has a certificate that can be checked, and needs none.
    stays_clear = server.local and (not server.user or session.has_extn("auth"))
    if not (server.tls or stays_clear):
        if session.has_extn("starttls"):
            session.starttls(context=ssl.create_default_context())
            session.ehlo()
        elif not server.local:
            raise SomnoError(f"the mail server {server} offers no STARTTLS: use smtps://, or a relay on this machine")
    if server.user:
        session.login(server.user, server.password)


def _expect(reply: tuple[int, bytes]) -> None:
    if reply[0] // 100 != 2:
        raise smtplib.SMTPResponseException(*reply)
