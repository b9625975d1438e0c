"""Asking a running service."""

import http.client
import json
import urllib.error
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from monitor.credentials import client_headers
from monitor.errors import InputError, ServiceError

Body = dict[str, Any] | bytes | None


@contextmanager
def answer_to(
    url: str, path: str, body: Body = None, method: str | None = None
) -> Iterator[http.client.HTTPResponse]:
    if not url.startswith(("http://", "https://")):
        raise InputError(f"the service's address should start with http://, not {url}")
    data = json.dumps(body).encode() if isinstance(body, dict) else body
    try:
        request = urllib.request.Request(url.rstrip("/") + path, data, method=method)
        for name, value in client_headers().items():
            request.add_unredirected_header(name, value)
        try:
            with urllib.request.urlopen(request, timeout=600) as answer:
                yield answer
        except urllib.error.HTTPError as refusal:
            raise (InputError if refusal.code < 500 else ServiceError)(
                json.load(refusal)["error"]
            ) from None
    except (OSError, ValueError, KeyError, http.client.HTTPException) as error:
        raise ServiceError(f"no answer from a mortmon at {url}: {error}") from error


def ask(url: str, path: str, body: Body = None, method: str | None = None) -> Any:
    with answer_to(url, path, body, method) as answer:
        return json.load(answer)


def messages(url: str, kind: str) -> Iterator[dict[str, Any]]:
    after = 0
    while page := ask(url, f"/v1/messages?kind={kind}&after={after}")["messages"]:
        yield from page
        after = page[-1]["sequence"]
