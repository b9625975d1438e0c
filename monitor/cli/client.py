"""Asking a running service."""

import json
import urllib.error
import urllib.request
from collections.abc import Iterator
from typing import Any

from monitor.errors import InputError, ServiceError


def ask(url: str, path: str, body: dict[str, Any] | None = None) -> Any:
    if not url.startswith(("http://", "https://")):
        raise InputError(f"the service's address should start with http://, not {url}")
    data = None if body is None else json.dumps(body).encode()
    try:
        try:
            with urllib.request.urlopen(url.rstrip("/") + path, data, timeout=60) as answer:
                return json.load(answer)
        except urllib.error.HTTPError as refusal:
            raise (InputError if refusal.code < 500 else ServiceError)(
                json.load(refusal)["error"]
            ) from None
    except (OSError, ValueError, KeyError) as error:
        raise ServiceError(f"no answer from a mortmon at {url}: {error}") from error


def messages(url: str, kind: str) -> Iterator[dict[str, Any]]:
    after = 0
    while page := ask(url, f"/v1/messages?kind={kind}&after={after}")["messages"]:
        yield from page
        after = page[-1]["sequence"]
