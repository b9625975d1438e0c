"""One try at a mail server."""

from contextlib import suppress
from datetime import UTC, datetime
from email.message import EmailMessage
from email.utils import format_datetime

import aiosmtplib

from monitor.delivery.http import connection_fault
from monitor.delivery.targets import Target, Undelivered
from monitor.delivery.wording import words_for
from monitor.results.reading import Json
from monitor.settings.subscriptions import Subscription, port_of

_ROOM = 100_000


def letter_for(message: Json, subscription: Subscription) -> EmailMessage:
    title, paragraphs = words_for(message, _ROOM)
    letter, domain = EmailMessage(), str(subscription.sender).partition("@")[2]
    letter["From"], letter["To"] = subscription.sender, ", ".join(subscription.recipients)
    # "=?" opens an encoded word, which the library would decode, line breaks and all.
    letter["Subject"] = f"[mortmon] {title.replace('=?', '= ?')}"
    letter["Date"] = format_datetime(datetime.now(UTC))
    letter["Message-ID"] = f"<{message['id']}@{domain}>"
    letter["Auto-Submitted"] = "auto-generated"
    letter.set_content("\n\n".join(paragraphs), cte="quoted-printable")
    return letter


async def send_letter(letter: EmailMessage, target: Target) -> str | None:
    """Gives a warning if some recipients were refused for good, while the rest have the letter."""
    url, wrapped = target.url, target.url.scheme == "smtps"
    server = aiosmtplib.SMTP(
        hostname=url.raw_host,
        port=port_of(url),
        username=url.user,
        password=target.secret,
        use_tls=wrapped,
        # None is "if offered". A password never goes in the clear.
        start_tls=True if target.secret and not wrapped else None,
    )
    try:
        await server.connect()
        refused, _ = await server.send_message(letter)
    except aiosmtplib.SMTPRecipientsRefused as error:
        raise Undelivered(f"SMTP {error.recipients[0].code}: every recipient was refused") from None
    except aiosmtplib.SMTPAuthenticationError as error:
        raise Undelivered(f"SMTP {error.code}: the user name or password was refused") from None
    except aiosmtplib.SMTPResponseException as error:
        raise Undelivered(f"SMTP {error.code}: the message was refused") from None
    except aiosmtplib.SMTPServerDisconnected:
        raise Undelivered("the mail server hung up") from None
    except OSError as error:
        raise Undelivered(connection_fault(error.__cause__ or error)) from None
    except aiosmtplib.SMTPException:
        raise Undelivered("the mail server offers no login over TLS") from None
    else:
        with suppress(aiosmtplib.SMTPException, OSError):
            await server.quit(timeout=1)
    finally:
        server.close()
    listed = ", ".join(f"{who} (SMTP {answer.code})" for who, answer in refused.items())
    if any(answer.code < 500 for answer in refused.values()):
        raise Undelivered(f"not accepted for {listed}")
    return f"not accepted for {listed}" if refused else None
