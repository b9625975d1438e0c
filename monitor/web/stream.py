"""Messages as server-sent events. An event's id is its message's, so any worker can resume."""

import asyncio
import json
import time
from contextlib import suppress

from aiohttp import web
from pydantic import ValidationError

from monitor.cohort_keys import cohort_key
from monitor.delivery.follower import wait_for
from monitor.errors import InputError, ServiceError
from monitor.results.reading import Json
from monitor.service.service import Service
from monitor.service.state import ANNOUNCEMENTS
from monitor.settings.subscriptions import Filter
from monitor.web.route import Route, invalid
from monitor.web.subscriptions import office_of

_START = "start"
_PAGE = 500
_KEEP_ALIVE_SECONDS = 15.0
_HEADERS = {
    "Content-Type": "text/event-stream",
    "Cache-Control": "no-store",
    "X-Accel-Buffering": "no",  # or nginx holds events back
}


async def _stream(service: Service, request: web.Request) -> web.StreamResponse:
    wanted, office = _filter(service, request), await office_of(request)
    follower = office.follower
    # On reconnecting, a browser repeats the first URL and adds the header.
    given = request.headers.get("Last-Event-ID") or request.query.get("after")
    last = given or follower.outbox.last_announcement or _START
    after = await _sequence_of(service, last)
    response = web.StreamResponse(headers=_HEADERS)
    await response.prepare(request)
    with suppress(ConnectionError):
        # An id with no data: a client that is cut off before any event still loses nothing.
        await response.write(f"id: {last}\n\n".encode())
        spoke = time.monotonic()
        while not office.closed:
            changed = follower.changed
            while page := await asyncio.to_thread(_page, service, after):
                after = page[-1]["sequence"]
                await response.write(b"".join(map(_event, filter(wanted.passes, page))))
            await wait_for(changed, _KEEP_ALIVE_SECONDS)
            if time.monotonic() - spoke >= _KEEP_ALIVE_SECONDS:
                await response.write(b":\n\n")
                spoke = time.monotonic()
    return response


def _filter(service: Service, request: web.Request) -> Filter:
    query = request.query
    values = {
        "kinds": query.getall("kind", ANNOUNCEMENTS),
        "cohorts": [cohort_key(name) for name in query.getall("cohort", [])],
        "detectors": query.getall("detector", []),
    }
    try:
        wanted = Filter.model_validate(values)
    except ValidationError as error:
        raise invalid(error) from None
    if misfit := service.state.settings.misfit(wanted):
        raise InputError(misfit)
    return wanted


async def _sequence_of(service: Service, message_id: str) -> int:
    def look_up() -> int | None:
        with service.state.store.snapshot() as reader:
            return reader.sequence_of(message_id) if message_id.isalnum() else None

    if message_id == _START:
        return 0
    if (sequence := await asyncio.to_thread(look_up)) is None:
        # The id may have come from a worker that is further on.
        if not await service.caught_up():
            raise ServiceError("this worker is catching up; try again shortly")
        sequence = await asyncio.to_thread(look_up)
    if sequence is None:
        raise InputError(f"no message has the id to resume from; after={_START} gives them all")
    return sequence


def _page(service: Service, after: int) -> list[Json]:
    with service.state.store.snapshot() as reader:
        return reader.messages(ANNOUNCEMENTS, after, _PAGE)


def _event(message: Json) -> bytes:
    body = json.dumps({name: value for name, value in message.items() if name != "sequence"})
    return f"id: {message['id']}\nevent: {message['kind']}\ndata: {body}\n\n".encode()


ROUTES = [
    Route(
        "GET",
        "/v1/stream",
        _stream,
        "read",
        "Messages as server-sent events. Last-Event-ID resumes",
        query={
            "kind": f"Any of {', '.join(ANNOUNCEMENTS)}",
            "cohort": "Only alarms for these: all (the whole book), or like sex=M,age_band=80-89",
            "detector": "Only alarms of these detectors",
            "after": f"The id of the last message already read, or {_START}. Default: from now",
        },
        answer="text/event-stream",
    )
]
