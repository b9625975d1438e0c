"""The routes that copy stored data out, put it back, and erase a life from it."""

import asyncio
import logging
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial

from aiohttp import HttpVersion11, web

from monitor.errors import Damaged, InputError, ServiceError
from monitor.events import Id
from monitor.results.reading import Json
from monitor.service import codec
from monitor.service.backup import backup_of
from monitor.service.entry import Entry
from monitor.service.erasure import ERASURE, erasure_of
from monitor.service.export import event_lines
from monitor.service.service import Service
from monitor.service.store_reader import StoreReader
from monitor.threads import OwnThread
from monitor.web.route import Route, Signed, body_of
from monitor.web.shapes import COUNT, MESSAGE, having

log = logging.getLogger(__name__)

_BYTES = "application/octet-stream"
_LINES = "application/x-ndjson"


class Erasure(Signed):
    life_id: Id


async def _download(
    parts_of: Callable[[StoreReader], Iterator[bytes]],
    media_type: str,
    service: Service,
    request: web.Request,
) -> web.StreamResponse:
    if request.version < HttpVersion11:
        raise InputError("HTTP/1.0 cannot tell a whole file from part of one; use HTTP/1.1")
    await service.need_whole_book()
    response = web.StreamResponse(headers={"Content-Type": media_type})
    response.enable_chunked_encoding()
    try:
        with service.state.store.snapshot() as reader, closing(OwnThread()) as thread:
            parts = parts_of(reader)
            await response.prepare(request)
            async for part in thread.each(parts):
                await response.write(part)
    except (ServiceError, ConnectionError) as error:
        log.error("%s was broken off: %s", request.path, error)
        # Too late for an error code, and a clean end would pass for a whole file.
        if request.transport:
            request.transport.abort()
    return response


async def _restore(service: Service, request: web.Request) -> web.Response:
    try:
        entry = await asyncio.to_thread(codec.decode, await request.read())
    except Damaged as error:
        raise InputError(f"the body cannot be restored: {error}") from error
    if entry.positions or not entry.restated:
        raise InputError("the body is not a record of a backup")
    await service.append(entry)
    return web.json_response({"facts": len(entry.batch.facts), "messages": len(entry.messages)})


async def _erase(service: Service, request: web.Request) -> web.Response:
    asked = await body_of(request, Erasure)
    await service.need_whole_book()

    def look_up() -> Json:
        with service.state.store.snapshot() as reader:
            found, rejects = (
                reader.facts.mentioning(asked.life_id),
                reader.each_message(["rejected"]),
            )
            message = erasure_of(asked.life_id, found, rejects, asked.by, asked.note)
            # A mistyped id would otherwise pass for a request that has been met.
            is_repeat = any(m["life"] == message["life"] for m in reader.each_message([ERASURE]))
        if not (message["facts"] or message["rejects"] or is_repeat):
            raise InputError("nothing is on record under that id; check its spelling")
        return message

    message = await asyncio.to_thread(look_up)
    await service.append(Entry(messages=[message]))
    return web.json_response(message)


ROUTES = [
    Route(
        "GET",
        "/v1/backup",
        partial(_download, backup_of, _BYTES),
        "admin",
        "A backup of one moment",
        answer=_BYTES,
    ),
    Route(
        "POST",
        "/restore",
        _restore,
        "admin",
        "For `mortmon restore` alone; it may change in any release",
        body=_BYTES,
        answer=having(facts=COUNT, messages=COUNT),
    ),
    Route(
        "GET",
        "/v1/events",
        partial(_download, event_lines, _LINES),
        "admin",
        "The facts that stand, as events",
        answer=_LINES,
    ),
    Route("POST", "/v1/erasures", _erase, "admin", "Erase a life", body=Erasure, answer=MESSAGE),
]
