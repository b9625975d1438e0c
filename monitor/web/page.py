"""The page: a shell that anyone may have, and the figures that fill it."""

import asyncio
from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

from aiohttp import web

from monitor.report.documents import filling, shell, shell_policy
from monitor.report.view import View
from monitor.results.reading import Json
from monitor.service.service import Service
from monitor.service.state import State
from monitor.web.route import Route

_OF_CAPITAL = ["as_of", "settings_fingerprint", "best_estimate", "standard", "experience_adjusted"]
_MESSAGES_AT_ONCE = 1000


@dataclass
class _Memory:
    """What spares a service from reading its book and its messages for every request."""

    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    view: View | None = None
    sequence: int = 0
    capital: dict[str, Json] = field(default_factory=dict)  # the last result for each date
    trail: list[Json] = field(default_factory=list)

    def draw(self, state: State, view: View, cohort: str | None) -> str:
        with state.store.snapshot() as reader:
            while found := reader.messages(["alarm", "capital"], self.sequence, _MESSAGES_AT_ONCE):
                self._note(found)
        capital = list(self.capital.values())
        return filling(
            replace(view, capital=capital, record=state.record, trail=self.trail), cohort
        )

    def _note(self, messages: list[Json]) -> None:
        for message in messages:
            if message["kind"] == "alarm":
                self.trail.append(message)
            else:
                self.capital[message["as_of"]] = {name: message[name] for name in _OF_CAPITAL}
            self.sequence = message["sequence"]


_MEMORIES: WeakKeyDictionary[Service, _Memory] = WeakKeyDictionary()


async def _shell(service: Service, request: web.Request) -> web.Response:
    return _html(shell(), shell_policy())


async def _view(service: Service, request: web.Request) -> web.Response:
    memory = _MEMORIES.setdefault(service, _Memory())
    if memory.view is None or "reuse" not in request.query:
        memory.view = await _read(service)
    async with memory.turn:
        cohort = request.query.get("cohort")
        text = await asyncio.to_thread(memory.draw, service.state, memory.view, cohort)
    return _html(text, "default-src 'none'; frame-ancestors 'none'; sandbox")


async def _read(service: Service) -> View:
    return View(*await service.read_in_full(None), capital=[])


def _html(text: str, policy: str) -> web.Response:
    headers = {"Content-Security-Policy": policy, "Cache-Control": "no-store"}
    return web.Response(text=text, content_type="text/html", headers=headers)


ROUTES = [
    Route("GET", "/", _shell, "anyone", "The page, with no data in it", answer="text/html"),
    Route(
        "GET",
        "/page/view",
        _view,
        "read",
        "What fills the page. Not part of the interface: any release may change or drop it",
        answer="text/html",
    ),
]
