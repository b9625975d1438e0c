"""The routes of both services."""

import asyncio
import time
import uuid
from collections.abc import Iterable

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client.exposition import choose_encoder
from pydantic import BaseModel, Field, ValidationError

from monitor.alarms.changes import DECISIONS, decided
from monitor.dates import parse_date, to_day
from monitor.errors import InputError, ServiceError
from monitor.events import describe
from monitor.identity import digest
from monitor.limits import LARGEST_BODY
from monitor.readers.json_lines import read_json
from monitor.results.reading import Json
from monitor.service.entry import Entry
from monitor.service.recalculation import rerun
from monitor.service.service import Service
from monitor.service.state import ANNOUNCEMENTS
from monitor.web.metrics import registry_for

_PAGE = 1000
_KINDS = [*ANNOUNCEMENTS, "rejected", "file"]


def application(service: Service) -> web.Application:
    routes = _Routes(service)
    app = web.Application(client_max_size=LARGEST_BODY, middlewares=[_errors_as_json])
    app.add_routes(
        [
            web.post("/v1/events", routes.events),
            web.post(f"/v1/alarms/{{alarm_id}}/{{action:{'|'.join(DECISIONS)}}}", routes.decide),
            web.post("/v1/capital", routes.request_capital),
            web.get("/v1/capital/{id}/rerun", routes.rerun),
            web.get("/v1/status", routes.status),
            web.get("/v1/messages", routes.messages),
            web.get("/metrics", routes.metrics),
            web.get("/healthz", routes.health),
            web.get("/readyz", routes.readiness),
        ]
    )
    return app


@web.middleware
async def _errors_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    # Only browsers send Origin, and any page that the user opens can reach loopback.
    if request.method == "POST" and "Origin" in request.headers:
        return _error(403, "web pages may not post here")
    try:
        return await handler(request)
    except InputError as error:
        return _error(400, str(error))
    except ServiceError as error:
        return _error(503, str(error))
    except web.HTTPRequestEntityTooLarge:
        return _error(413, f"the body is over {LARGEST_BODY >> 20} MiB; use `mortmon ingest`")


def _error(code: int, text: str) -> web.Response:
    return web.json_response({"error": text}, status=code)


def _only(request: web.Request, known: Iterable[str]) -> None:
    """A misspelt parameter would otherwise give a good answer to another question."""
    if unknown := set(request.query) - set(known):
        raise InputError(f"unknown parameter {min(unknown)}; this route takes {', '.join(known)}")


class _Decision(BaseModel, extra="forbid"):
    by: str | None = Field(None, max_length=200)
    note: str | None = Field(None, max_length=5_000)
    level: float | None = Field(None, ge=0.01, le=100)


class _Routes:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._registry = registry_for(service)

    async def events(self, request: web.Request) -> web.Response:
        body = await request.read()
        name = f"request {await asyncio.to_thread(digest, body)}"
        batches = read_json([body], name, self._service.state.settings)
        accepted = rejected = 0
        listed: list[Json] = []
        while batch := await asyncio.to_thread(lambda: next(batches, None)):
            await self._service.append(Entry(batch))
            accepted += len(batch.facts)
            rejected += len(batch.rejects)
            shown = batch.rejects[: _PAGE - len(listed)]
            listed += [reject.model_dump(include={"where", "reason"}) for reject in shown]
        return web.json_response({"accepted": accepted, "rejected": rejected, "rejects": listed})

    async def decide(self, request: web.Request) -> web.Response:
        try:
            decision = _Decision.model_validate_json(await request.read() or b"{}")
        except ValidationError as error:
            raise InputError("; ".join(describe(e, e["loc"]) for e in error.errors())) from None
        service, asked = self._service, request.match_info
        # A restart is dated at the frontier, which half a book would misplace.
        if service.state.loads.announced(time.monotonic()) or not await service.caught_up():
            raise ServiceError("the book is being loaded; try again shortly")
        reading = await asyncio.to_thread(service.state.read)
        message = decided(
            service.state.record, reading, asked["alarm_id"], asked["action"], **dict(decision)
        )
        await service.append(Entry(messages=[message]))
        return web.json_response(message)

    async def request_capital(self, request: web.Request) -> web.Response:
        message = {"kind": "capital_request", "id": uuid.uuid4().hex}
        await self._service.append(Entry(messages=[message]))
        return web.json_response({"id": message["id"]}, status=202)

    async def rerun(self, request: web.Request) -> web.Response:
        state = self._service.state
        return web.json_response(
            await asyncio.to_thread(rerun, state.store, state.settings, request.match_info["id"])
        )

    async def status(self, request: web.Request) -> web.Response:
        _only(request, ["as_of"])
        try:
            as_of = to_day(parse_date(request.query["as_of"])) if request.query else None
        except ValueError as error:
            raise InputError(f"as_of {error}") from None
        return web.json_response(await self._service.status(as_of))

    async def messages(self, request: web.Request) -> web.Response:
        _only(request, ["kind", "after"])
        kinds, after = request.query.getall("kind", ANNOUNCEMENTS), request.query.get("after", "0")
        if not set(kinds) <= set(_KINDS):
            raise InputError(f"kind should be one of {', '.join(_KINDS)}")
        if not after.isdecimal() or len(after) > 18:
            raise InputError("after should be a message's sequence number")

        def page() -> list[Json]:
            with self._service.state.store.snapshot() as reader:
                return reader.messages(kinds, int(after), _PAGE)

        return web.json_response({"messages": await asyncio.to_thread(page)})

    async def metrics(self, request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        body = await asyncio.to_thread(encode, self._registry)
        return web.Response(body=body, headers={"Content-Type": content_type})

    async def health(self, request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readiness(self, request: web.Request) -> web.Response:
        reason = self._service.not_ready_because()
        return web.Response(status=503 if reason else 200, text=f"{reason or 'ready'}\n")
