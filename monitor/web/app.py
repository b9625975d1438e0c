"""The web application of both services."""

from aiohttp import web
from aiohttp.typedefs import Handler

from monitor.delivery.metrics import DeliveryCollector
from monitor.delivery.office import Office
from monitor.errors import InputError, ServiceError
from monitor.limits import LARGEST_BODY
from monitor.service.service import Service
from monitor.web import page, routes, storage, stream, subscriptions
from monitor.web.access import ACCESS, Access
from monitor.web.metrics import registry_for
from monitor.web.openapi import document
from monitor.web.route import Refused, Route


async def _openapi(service: Service, request: web.Request) -> web.Response:
    return web.json_response(document(ROUTES))


ROUTES = [
    *page.ROUTES,
    *routes.ROUTES,
    *storage.ROUTES,
    *subscriptions.ROUTES,
    *stream.ROUTES,
    Route("GET", "/openapi.json", _openapi, "anyone", "This document"),
]


def application(service: Service, access: Access, office: Office) -> web.Application:
    app = web.Application(client_max_size=LARGEST_BODY, middlewares=[_errors_as_json])
    app[ACCESS], app[routes.REGISTRY] = access, registry_for(service)
    app[subscriptions.OFFICE] = office
    app[routes.REGISTRY].register(DeliveryCollector(office))
    app.add_routes(web.route(r.method, r.path, _guarded(service, r)) for r in ROUTES)
    app.on_response_prepare.append(_never_guess_the_type)
    return app


def _guarded(service: Service, route: Route) -> Handler:
    async def handle(request: web.Request) -> web.StreamResponse:
        request.app[ACCESS].check(request, route.role)
        # A misspelt parameter would otherwise give a good answer to another question.
        if route.path.startswith("/v1/") and (unknown := set(request.query) - set(route.query)):
            known = ", ".join(route.query) or "none"
            raise InputError(f"unknown parameter {min(unknown)}; this route takes {known}")
        return await route.handler(service, request)

    return handle


@web.middleware
async def _errors_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except Refused as refusal:
        return _error(refusal.code, str(refusal))
    except InputError as error:
        return _error(400, str(error))
    except ServiceError as error:
        return _error(503, str(error))
    except web.HTTPRequestEntityTooLarge:
        return _error(413, f"the body is over {LARGEST_BODY >> 20} MiB; use `mortmon ingest`")
    except (web.HTTPNotFound, web.HTTPMethodNotAllowed) as error:
        return _error(error.status, "there is no such route; /openapi.json lists them")


def _error(code: int, text: str) -> web.Response:
    headers = {"WWW-Authenticate": "Bearer"} if code == 401 else None
    return web.json_response({"error": text}, status=code, headers=headers)


async def _never_guess_the_type(request: web.Request, response: web.StreamResponse) -> None:
    response.headers["X-Content-Type-Options"] = "nosniff"
