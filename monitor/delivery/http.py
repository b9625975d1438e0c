"""One try at an HTTP receiver, and the Standard Webhooks signature."""

import base64
import hmac
import os
import socket
import ssl
import time
import urllib.request
from datetime import UTC
from email.utils import parsedate_to_datetime
from http.client import responses

import aiohttp
from yarl import URL

from monitor.delivery.targets import Undelivered

_LONGEST_RETRY_AFTER = 86_400.0
_THIS_MACHINE = ("localhost", "127.0.0.1", "::1")


def webhook_headers(message_id: str, body: bytes, keys: list[bytes]) -> dict[str, str]:
    headers = {"webhook-id": message_id, "webhook-timestamp": str(int(time.time()))}
    signed = ".".join([*headers.values(), ""]).encode() + body
    marks = [f"v1,{base64.b64encode(hmac.digest(key, signed, 'sha256')).decode()}" for key in keys]
    return headers | ({"webhook-signature": " ".join(marks)} if marks else {})


async def post(url: URL, body: bytes, headers: dict[str, str]) -> None:
    """A redirect is never followed: it could lead anywhere, with the message and its secret."""
    headers = {"Content-Type": "application/json", "User-Agent": "mortmon", **headers}
    try:
        async with (
            aiohttp.ClientSession() as session,
            session.post(
                url, data=body, headers=headers, allow_redirects=False, proxy=_proxy_for(url)
            ) as answer,
        ):
            code, retry_after = answer.status, answer.headers.get("Retry-After", "")
    except aiohttp.ClientConnectorError as error:
        raise Undelivered(connection_fault(error.__cause__ or error)) from None
    except (aiohttp.ClientError, OSError):
        raise Undelivered("it gave no answer in HTTP") from None
    if not 200 <= code < 300:
        status = f"HTTP {code} {responses.get(code, '')}".strip()
        redirect = "; redirects are not followed" if 300 <= code < 400 else ""
        raise Undelivered(status + redirect, seconds_asked(retry_after, time.time()))


def seconds_asked(retry_after: str, now: float) -> float | None:
    """Retry-After is a number of seconds or a date."""
    try:
        if retry_after.isdecimal():
            seconds = float(retry_after)
        else:
            moment = parsedate_to_datetime(retry_after)
            seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - now
    except (ValueError, OverflowError):
        return None
    return min(max(seconds, 0.0), _LONGEST_RETRY_AFTER)


def connection_fault(error: BaseException) -> str:
    """In our own words, as a library's may quote the address."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return "its TLS certificate is not trusted, has expired or is for another host"
    if isinstance(error, ssl.SSLError):
        return "the TLS handshake failed"
    if isinstance(error, socket.gaierror):
        return "its host name was not found"
    number = error.errno if isinstance(error, OSError) else None
    return f"cannot connect: {os.strerror(number)}" if number else "cannot connect"


def _proxy_for(url: URL) -> str | None:
    """Not aiohttp's `trust_env`, which would also hand out the passwords in ~/.netrc."""
    if url.host in _THIS_MACHINE or urllib.request.proxy_bypass(f"{url.raw_host}:{url.port}"):
        return None
    return urllib.request.getproxies().get(url.scheme)
