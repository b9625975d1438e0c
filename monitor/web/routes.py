"""The routes for events, results, decisions and probes."""

import asyncio
import uuid
from functools import partial

from aiohttp import web
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder
from pydantic import Field

from monitor.alarms.changes import DECISIONS, decided
from monitor.dates import parse_date, to_day
from monitor.errors import InputError
from monitor.identity import digest
from monitor.readers.how_read import reading_settings
from monitor.readers.json_lines import read_json
from monitor.results.reading import Json
from monitor.service.entry import Entry
from monitor.service.erasure import ERASURE
from monitor.service.recalculation import rerun
from monitor.service.service import Service
from monitor.service.state import ANNOUNCEMENTS
from monitor.web.access import ACCESS
from monitor.web.route import Route, Signed, body_of
from monitor.web.shapes import CAPITAL, COUNT, FLAG, MESSAGE, STATUS, TEXT, having, list_of

REGISTRY = web.AppKey("registry", CollectorRegistry)
_PAGE = 1000
_KINDS = [*ANNOUNCEMENTS, "rejected", "file", ERASURE]


class Decision(Signed):
    level: float | None = Field(None, ge=0.01, le=100, description="Only to rebase")


async def _events(service: Service, request: web.Request) -> web.Response:
    body = await request.read()
    name = f"request {await asyncio.to_thread(digest, body)}"
    batches = read_json([body], name, service.state.settings)
    accepted = rejected = 0
    listed: list[Json] = []
    while batch := await asyncio.to_thread(lambda: next(batches, None)):
        await service.append(Entry(batch))
        accepted += len(batch.facts)
        rejected += len(batch.rejects)
        shown = batch.rejects[: _PAGE - len(listed)]
        listed += [reject.model_dump(include={"where", "reason"}) for reject in shown]
    return web.json_response({"accepted": accepted, "rejected": rejected, "rejects": listed})


async def _reading(service: Service, request: web.Request) -> web.Response:
    return web.json_response(reading_settings(service.state.settings))


async def _decide(action: str, service: Service, request: web.Request) -> web.Response:
    decision = await body_of(request, Decision)
    # A restart is dated at the frontier, which half a book would misplace.
    await service.need_whole_book()
    reading = await asyncio.to_thread(service.state.read)
    alarm_id = request.match_info["alarm_id"]
    message = decided(service.state.record, reading, alarm_id, action, **dict(decision))
    await service.append(Entry(messages=[message]))
    return web.json_response(message)


async def _request_capital(service: Service, request: web.Request) -> web.Response:
    message = {"kind": "capital_request", "id": uuid.uuid4().hex}
    await service.append(Entry(messages=[message]))
    return web.json_response({"id": message["id"]}, status=202)


async def _rerun(service: Service, request: web.Request) -> web.Response:
    state = service.state
    return web.json_response(
        await service.in_valuer(rerun, state.store, state.settings, request.match_info["id"])
    )


async def _status(service: Service, request: web.Request) -> web.Response:
    try:
        as_of = to_day(parse_date(request.query["as_of"])) if request.query else None
    except ValueError as error:
        raise InputError(f"as_of {error}") from None
    return web.json_response(await service.status(as_of))


async def _messages(service: Service, request: web.Request) -> web.Response:
    kinds, after = request.query.getall("kind", ANNOUNCEMENTS), request.query.get("after", "0")
    if not set(kinds) <= set(_KINDS):
        raise InputError(f"kind should be one of {', '.join(_KINDS)}")
    if not after.isdecimal() or len(after) > 18:
        raise InputError("after should be a message's sequence number")
    if {"rejected", ERASURE} & set(kinds):  # they hold personal data, or its hash
        request.app[ACCESS].check(request, "admin")

    def page() -> list[Json]:
        with service.state.store.snapshot() as reader:
            return reader.messages(kinds, int(after), _PAGE)

    return web.json_response({"messages": await asyncio.to_thread(page)})


async def _metrics(service: Service, request: web.Request) -> web.Response:
    encode, content_type = choose_encoder(request.headers.get("Accept", ""))
    body = await asyncio.to_thread(encode, request.app[REGISTRY])
    return web.Response(body=body, headers={"Content-Type": content_type})


async def _health(service: Service, request: web.Request) -> web.Response:
    return web.Response(text="ok\n")


async def _readiness(service: Service, request: web.Request) -> web.Response:
    reason = service.not_ready_because()
    return web.Response(status=503 if reason else 200, text=f"{reason or 'ready'}\n")


ROUTES = [
    Route(
        "POST",
        "/v1/events",
        _events,
        "ingest",
        "Take events, and answer once the good ones are durable",
        body="application/x-ndjson",
        answer=having(
            accepted=COUNT, rejected=COUNT, rejects=list_of(having(where=TEXT, reason=TEXT))
        ),
    ),
    Route("GET", "/v1/reading", _reading, "ingest", "The settings by which files are to be read"),
    *(
        Route(
            "POST",
            f"/v1/alarms/{{alarm_id}}/{action}",
            partial(_decide, action),
            "admin",
            f"{action.capitalize()} an alarm",
            body=Decision,
            answer=MESSAGE,
        )
        for action in DECISIONS
    ),
    Route(
        "POST",
        "/v1/capital",
        _request_capital,
        "admin",
        "Ask for capital to be recalculated",
        answer=having(id=TEXT),
        code=202,
    ),
    Route(
        "GET",
        "/v1/capital/{id}/rerun",
        _rerun,
        "read",
        "Repeat a capital result from its stored inputs",
        answer=having(id=TEXT, same=FLAG, capital=CAPITAL),
    ),
    Route(
        "GET",
        "/v1/status",
        _status,
        "read",
        "The status",
        query={"as_of": "The last day counted. Default: the frontier"},
        answer=STATUS,
    ),
    Route(
        "GET",
        "/v1/messages",
        _messages,
        "read",
        f"Up to {_PAGE} messages, oldest first",
        query={
            "kind": f"Any of {', '.join(_KINDS)}. rejected and erasure need the admin token",
            "after": "The sequence number of the last message already read",
        },
        answer=having(messages=list_of(MESSAGE)),
    ),
    Route("GET", "/metrics", _metrics, "read", "Prometheus metrics", answer="text/plain"),
    Route("GET", "/healthz", _health, "anyone", "Whether the process runs", answer="text/plain"),
    Route("GET", "/readyz", _readiness, "anyone", "Whether it can serve", answer="text/plain"),
]
