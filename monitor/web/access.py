"""Who may ask what: tokens, or with none, only this machine's own programs and pages."""

import hmac
import ipaddress
from dataclasses import dataclass, field

from aiohttp import web
from yarl import URL

from monitor.credentials import tokens_in
from monitor.errors import InputError
from monitor.web.route import Refused, Role

_VARIABLES: dict[Role, str] = {
    "read": "MORTMON_READ_TOKEN",
    "ingest": "MORTMON_INGEST_TOKEN",
    "admin": "MORTMON_ADMIN_TOKEN",
}
_SHORTEST = 16


@dataclass(frozen=True)
class Access:
    roles: dict[str, Role] = field(repr=False)  # by token

    @classmethod
    def for_bind(cls, host: str) -> "Access":
        given = {role: tokens_in(name) for role, name in _VARIABLES.items()}
        missing = [_VARIABLES[role] for role, tokens in given.items() if not tokens]
        if missing and (any(given.values()) or not is_loopback(host)):
            why = "tokens go together" if is_loopback(host) else f"{host} is beyond loopback"
            raise InputError(f"{why}, so set {', '.join(missing)} (or the same names with _FILE)")
        roles: dict[str, Role] = {}
        for role, tokens in given.items():
            for token in tokens:
                if len(token) < _SHORTEST:
                    raise InputError(f"{_VARIABLES[role]} needs at least {_SHORTEST} characters")
                if (other := roles.setdefault(token, role)) != role:
                    raise InputError(f"{_VARIABLES[role]} and {_VARIABLES[other]} should differ")
        return cls(roles)

    def check(self, request: web.Request, needed: Role) -> None:
        if not self.roles:
            _check_local(request)
        elif needed != "anyone" and self._role_of(request) not in (needed, "admin"):
            raise Refused(403, f"this needs the {needed} token")

    def _role_of(self, request: web.Request) -> Role:
        scheme, _, shown = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer" and shown.isascii():
            for token, role in self.roles.items():
                if hmac.compare_digest(token, shown.strip()):
                    return role
        raise Refused(401, "this needs a valid bearer token; commands take it from MORTMON_TOKEN")


ACCESS = web.AppKey("access", Access)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _check_local(request: web.Request) -> None:
    """Any page that the user opens can reach loopback, even under its own name (DNS rebinding)."""
    host = request.headers.get("Host", "localhost")
    try:
        name = URL(f"http://{host}").host or ""
    except ValueError:
        name = ""
    if not is_loopback(name):
        raise Refused(403, "without tokens, the service answers only to a loopback name")
    # Only browsers send Origin.
    origin = request.headers.get("Origin")
    if request.method not in ("GET", "HEAD") and origin not in (None, f"http://{host}"):
        raise Refused(403, "other sites' pages may not post here")
