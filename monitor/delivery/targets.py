"""A receiver with its secrets, which are read at each try and kept nowhere."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field

from yarl import URL

from monitor.credentials import secret
from monitor.errors import InputError
from monitor.settings import Settings
from monitor.settings.subscriptions import Receiver, parse_url, port_of

_SHORTEST_KEY = 24  # bytes, as Standard Webhooks has it


class Undelivered(Exception):
    """Its text is stored and shown, so it never quotes a URL or the receiver's answer."""

    def __init__(self, reason: str, retry_after: float | None = None) -> None:
        super().__init__(reason)
        self.retry_after = retry_after


@dataclass(frozen=True)
class Target:
    url: URL = field(repr=False)
    secret: str | None = field(repr=False)
    signing_keys: list[bytes] = field(repr=False)


def target_of(receiver: Receiver) -> Target:
    text = receiver.url or _required(str(receiver.url_env)).strip()
    try:
        url = parse_url(text, receiver.type)
        receiver.check(url)
    except ValueError as error:
        raise InputError(f"{receiver.url_env} {error}") from None
    if (name := receiver.secret_env) is None:
        return Target(url, None, [])
    value = _required(name)
    if receiver.type == "webhook":
        return Target(url, None, [_signing_key(name, key) for key in value.split() or [""]])
    if not value.isprintable():
        raise InputError(f"{name} should hold one line of text")
    return Target(url, value, [])


def check_secrets(settings: Settings) -> None:
    """At the start, and not when the first alarm is due."""
    places: dict[str, Sequence[Receiver]] = {
        "subscriptions": settings.subscriptions,
        "delivery.allowed_receivers": settings.delivery.allowed_receivers,
    }
    for place, receivers in places.items():
        for index, receiver in enumerate(receivers):
            try:
                target_of(receiver)
            except InputError as error:
                raise InputError(f"{place}[{index}]: {error}") from None


def shown(receiver: Receiver) -> str:
    """Without the path, which often holds a token."""
    if receiver.url is None:
        return f"${receiver.url_env}"
    url = parse_url(receiver.url, receiver.type)
    return f"{url.scheme}://{url.host_subcomponent}:{port_of(url)}"


def _required(name: str) -> str:
    if (value := secret(name)) is None:
        raise InputError(f"neither {name} nor {name}_FILE is set")
    return value


def _signing_key(name: str, text: str) -> bytes:
    encoded = text.removeprefix("whsec_").rstrip("=")
    try:
        key = base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
    except ValueError:
        key = b""
    if len(key) < _SHORTEST_KEY:
        raise InputError(
            f"{name} should be whsec_ and then {_SHORTEST_KEY} or more random bytes in base64, "
            "as from `openssl rand -base64 32`"
        )
    return key
