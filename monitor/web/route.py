"""A route's whole description, from which it is served, guarded and documented."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from aiohttp import web
from pydantic import BaseModel, Field, ValidationError

from monitor.errors import InputError
from monitor.events import describe
from monitor.service.service import Service

Role = Literal["anyone", "read", "ingest", "admin"]
Schema = dict[str, Any]
Body = TypeVar("Body", bound=BaseModel)


@dataclass(frozen=True)
class Route:
    method: Literal["GET", "POST", "PUT", "DELETE"]
    path: str
    handler: Callable[[Service, web.Request], Awaitable[web.StreamResponse]]
    role: Role
    summary: str
    # What each parameter means. Any other is refused.
    query: dict[str, str] = field(default_factory=dict)
    # A model of a JSON body, or the media type of another.
    body: type[BaseModel] | str | None = None
    # The schema of a JSON answer, or the media type of another.
    answer: Schema | str = field(default_factory=lambda: {"type": "object"})
    code: int = 200


class Signed(BaseModel, extra="forbid"):
    """Who asks for something that goes in the audit trail, and why."""

    by: str | None = Field(None, max_length=200)
    note: str | None = Field(None, max_length=5_000)


class Refused(Exception):
    """A request that gets an error of its own code, where InputError gives 400."""

    def __init__(self, code: int, reason: str) -> None:
        super().__init__(reason)
        self.code = code


async def body_of(request: web.Request, model: type[Body]) -> Body:
    try:
        return model.model_validate_json(await request.read() or b"{}")
    except ValidationError as error:
        raise invalid(error) from None


def invalid(error: ValidationError) -> InputError:
    return InputError("; ".join(describe(e, e["loc"]) for e in error.errors()))
