"""The routes for subscriptions and their deliveries."""

import asyncio
from datetime import UTC, datetime

from aiohttp import web
from pydantic import BaseModel, Field

from monitor.cohort_keys import cohort_name
from monitor.delivery.follower import wait_for
from monitor.delivery.office import Office
from monitor.delivery.outbox import Delivery, Queue, delivery_record, subscription_record
from monitor.delivery.schedule import next_try
from monitor.delivery.targets import Undelivered, shown
from monitor.delivery.wording import trial_message
from monitor.errors import InputError, ServiceError
from monitor.results.reading import Json
from monitor.service.service import Service
from monitor.settings.subscriptions import Subscription, selects
from monitor.web.route import Refused, Route, Schema, body_of
from monitor.web.shapes import COUNT, FLAG, TEXT, having, list_of

OFFICE = web.AppKey("office", Office)
_MOST_SUBSCRIPTIONS = 200
_MOST_LISTED = 1000
_START_SECONDS = 2.0


class Resend(BaseModel, extra="forbid"):
    id: str | None = Field(None, description="A delivery. Default: every one that has failed")


async def office_of(request: web.Request) -> Office:
    office = request.app[OFFICE]
    await wait_for(office.enrolled, _START_SECONDS)
    if not office.enrolled.is_set():
        raise ServiceError("the service is still catching up; try again shortly")
    await office.follower.catch_up()
    return office


async def _named(service: Service, request: web.Request) -> tuple[Office, Queue]:
    name = request.match_info["name"]
    if name not in request.app[OFFICE].queues:
        await service.caught_up()  # another worker may have just made it
    office = await office_of(request)
    if name not in office.queues:
        raise Refused(404, f"no subscription is named {name!r}")
    return office, office.queues[name]


async def _list(service: Service, request: web.Request) -> web.Response:
    office = await office_of(request)
    keys = await _cohort_keys(service, office)
    listed = [_described(service, office, queue, keys) for queue in office.queues.values()]
    return web.json_response({"subscriptions": listed})


async def _create(service: Service, request: web.Request) -> web.Response:
    wanted, settings = await body_of(request, Subscription), service.state.settings
    if refusal := settings.delivery.refusal(wanted):
        raise Refused(403, refusal)
    if misfit := settings.misfit(wanted):
        raise InputError(misfit)
    office, definition = await office_of(request), wanted.model_dump()
    if wanted.name not in office.queues:
        if len(office.queues) >= _MOST_SUBSCRIPTIONS:
            raise InputError(f"there are {_MOST_SUBSCRIPTIONS} subscriptions, which is the most")
        await office.follower.store([subscription_record(wanted.name, "api", definition)])
    # The same request twice is no conflict, so that it is safe to repeat.
    queue = office.queues.get(wanted.name)
    if queue is None or queue.definition != definition:
        raise Refused(409, f"another subscription is named {wanted.name}; remove it first")
    described = _described(service, office, queue, await _cohort_keys(service, office))
    return web.json_response(described, status=201)


async def _remove(service: Service, request: web.Request) -> web.Response:
    office, queue = await _named(service, request)
    if queue.origin == "settings":
        raise Refused(409, f"{queue.name} is in the settings; remove it there, and restart")
    await office.follower.store([subscription_record(queue.name, "api", None)])
    return web.json_response({"dropped": len(queue.pending)})


async def _test(service: Service, request: web.Request) -> web.Response:
    (office, queue), message = await _named(service, request), trial_message()
    try:
        error = await office.send(queue, message)
    except Undelivered as failure:
        error = str(failure)
    return web.json_response({"id": message["id"], "delivered": error is None, "error": error})


async def _deliveries(service: Service, request: web.Request) -> web.Response:
    _, queue = await _named(service, request)
    listed = [*queue.finished.values(), *list(queue.pending.values())[:_MOST_LISTED]]
    return web.json_response({"deliveries": [_delivery(queue, each) for each in listed]})


async def _resend(service: Service, request: web.Request) -> web.Response:
    id_ = (await body_of(request, Resend)).id
    office, queue = await _named(service, request)
    if id_ is not None and id_ not in queue.pending and id_ not in queue.finished:
        raise Refused(404, f"{queue.name} has no pending or recent delivery with the id {id_!r}")
    ids = [id_] if id_ else [each.id for each in queue.pending.values() if each.failures]
    await office.follower.store([delivery_record(queue.name, each, "resend") for each in ids])
    return web.json_response({"ids": ids}, status=202)


async def _discard(service: Service, request: web.Request) -> web.Response:
    (office, queue), id_ = await _named(service, request), request.match_info["id"]
    if (delivery := queue.pending.get(id_)) is None:
        raise Refused(404, f"{queue.name} has no pending delivery with the id {id_!r}")
    await office.follower.store([delivery_record(queue.name, id_, "discarded")])
    return web.json_response(_delivery(queue, delivery))


async def _cohort_keys(service: Service, office: Office) -> list[dict[str, str]]:
    if not any(queue.filter.cohorts for queue in office.queues.values()):
        return []
    return [cohort.key for cohort in (await asyncio.to_thread(service.state.read)).cohorts]


def _described(service: Service, office: Office, queue: Queue, keys: list[dict[str, str]]) -> Json:
    subscription = office.subscription(queue)
    idle = (
        f"cohorts: {cohort_name(part)} matches no cohort so far"
        for part in queue.filter.cohorts
        if not any(selects(part, key) for key in keys)
    )
    return {
        "name": queue.name,
        "type": queue.definition["type"],
        "origin": queue.origin,
        "target": subscription and shown(subscription),
        **queue.filter.model_dump(),
        "pending": len(queue.pending),
        "oldest_pending_at": _moment(queue.oldest_pending()),
        "last_delivered_at": _moment(queue.last_delivered),
        "error": next(
            (each.error for each in queue.pending.values() if each.error), queue.last_error
        ),
        "warning": service.state.settings.misfit(queue.filter) or next(idle, None),
    }


def _delivery(queue: Queue, delivery: Delivery) -> Json:
    retried = delivery.state == "pending" and delivery.failures
    return {
        "id": delivery.id,
        "kind": delivery.kind,
        "messages": len(delivery.message_ids),
        "state": delivery.state,
        "failures": delivery.failures,
        "error": delivery.error,
        "queued_at": _moment(delivery.since),
        "last_try_at": _moment(delivery.last_tried),
        "next_try_at": _moment(max(next_try(delivery), queue.not_before)) if retried else None,
    }


def _moment(seconds: float | None) -> str | None:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds") if seconds else None


_TEXT_OR_NULL: Schema = {"type": ["string", "null"]}
_SUBSCRIPTION = having(name=TEXT, type=TEXT, origin=TEXT, pending=COUNT, error=_TEXT_OR_NULL)
_DELIVERY = having(id=TEXT, kind=TEXT, state=TEXT, failures=COUNT, error=_TEXT_OR_NULL)
_ALL, _ONE = "/v1/subscriptions", "/v1/subscriptions/{name}"

ROUTES = [
    Route(
        "GET",
        _ALL,
        _list,
        "read",
        "The subscriptions, and how each is doing",
        answer=having(subscriptions=list_of(_SUBSCRIPTION)),
    ),
    Route(
        "POST",
        _ALL,
        _create,
        "admin",
        "Subscribe to messages from now on",
        body=Subscription,
        answer=_SUBSCRIPTION,
        code=201,
    ),
    Route(
        "DELETE",
        _ONE,
        _remove,
        "admin",
        "Remove a subscription, with its pending deliveries",
        answer=having(dropped=COUNT),
    ),
    Route(
        "POST",
        f"{_ONE}/test",
        _test,
        "admin",
        "Send a test message, once, and tell how it went",
        answer=having(id=TEXT, delivered=FLAG, error=_TEXT_OR_NULL),
    ),
    Route(
        "GET",
        f"{_ONE}/deliveries",
        _deliveries,
        "read",
        "Recent deliveries, and then those that are pending",
        answer=having(deliveries=list_of(_DELIVERY)),
    ),
    Route(
        "POST",
        f"{_ONE}/resend",
        _resend,
        "admin",
        "Try failed deliveries now, or send a recent one again",
        body=Resend,
        answer=having(ids=list_of(TEXT)),
        code=202,
    ),
    Route(
        "DELETE",
        f"{_ONE}/deliveries/{{id}}",
        _discard,
        "admin",
        "Stop trying a pending delivery",
        answer=_DELIVERY,
    ),
]
