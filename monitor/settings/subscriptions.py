"""Who is told of what, and where subscriptions made through the API may send."""

import re
import unicodedata
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator
from yarl import URL

from monitor.settings.section import Section

Kind = Literal["alarm", "stale_feed", "capital"]
Channel = Literal["webhook", "slack", "teams", "email", "alertmanager"]

_CHATS = ("slack", "teams")
_PORTS = {"http": 80, "https": 443, "smtp": 25, "smtps": 465}
_HOST = r"(\[[0-9a-fA-F:.]+\]|[A-Za-z0-9._-]+)(:[0-9]{1,5})?"


def _matching(pattern: str, expected: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(f"should be {expected}")
        return text

    return AfterValidator(check)


def _parsable(host: str) -> str:
    URL(f"//{host}")
    return host


Name = Annotated[
    str, _matching(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}", "up to 64 letters, digits, or _ . -")
]
Variable = Annotated[
    str, _matching(r"[A-Z_][A-Z0-9_]{0,99}", "the name of an environment variable, in capitals")
]
Mailbox = Annotated[
    str,
    _matching(
        r"[A-Za-z0-9_%+'-]+(\.[A-Za-z0-9_%+'-]+)*@[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*",
        "one address, like ann@example.org",
    ),
]
Host = Annotated[str, _matching(_HOST, "HOST or HOST:PORT"), AfterValidator(_parsable)]


def parse_url(text: str, channel: Channel) -> URL:
    """The errors never quote `text`, which may be a secret."""
    schemes = ("smtp", "smtps") if channel == "email" else ("https", "http")
    try:
        url = URL(text)
        usable = url.scheme in schemes and re.fullmatch(_HOST, url.host_subcomponent or "")
    except ValueError:
        usable = False
    if not usable or not text.isprintable() or " " in text:
        raise ValueError(f"should be an address that starts with {'://, or '.join(schemes)}://")
    if url.password is not None:
        raise ValueError("should hold no password; name the variable that holds it in secret_env")
    if url.user and channel not in ("email", "alertmanager"):
        raise ValueError("should hold no user name")
    return url


def port_of(url: URL) -> int:
    return url.explicit_port or _PORTS[url.scheme]


class Receiver(Section):
    type: Channel
    url: str | None = Field(None, max_length=2_000)
    url_env: Variable | None = Field(None, description="The variable that holds a secret URL")
    secret_env: Variable | None = Field(
        None, description="The variable that holds a signing key, password or token"
    )

    @model_validator(mode="before")
    @classmethod
    def _holds_no_secret(cls, values: object) -> object:
        if isinstance(values, dict) and values.keys() & {"secret", "password", "token"}:
            raise ValueError("should hold no secret; name the variable that holds it in secret_env")
        return values

    @model_validator(mode="after")
    def _reachable(self) -> Self:
        if self.type in _CHATS and (self.url or not self.url_env or self.secret_env):
            raise ValueError(
                f"a {self.type} URL is a secret, so give only url_env: the variable that holds it"
            )
        if (self.url is None) == (self.url_env is None):
            raise ValueError("give either url or url_env")
        if self.url is not None:
            try:
                self.check(parse_url(self.url, self.type))
            except ValueError as error:
                raise ValueError(f"url {error}") from None
        return self

    def check(self, url: URL) -> None:
        if url.user and not self.secret_env:
            raise ValueError("has a user name, so secret_env is required, for the password")
        if self.type == "email" and self.secret_env and not url.user:
            raise ValueError("needs a user name to go with secret_env, like smtp://ann@host:587")

    @property
    def receiver(self) -> dict[str, Any]:
        return self.model_dump(include=set(Receiver.model_fields))


class Filter(Section):
    kinds: list[Kind] = Field(["alarm", "stale_feed", "capital"], min_length=1, max_length=10)
    cohorts: list[dict[str, Annotated[str, Field(max_length=200)]]] = Field([], max_length=100)
    detectors: list[str] = Field([], max_length=100)

    @field_validator("cohorts")
    @classmethod
    def _spelt_as_keys(cls, cohorts: list[dict[str, str]]) -> list[dict[str, str]]:
        if any(part.get("sex", "M") not in ("M", "F") for part in cohorts):
            raise ValueError("sex should be M or F")
        return [{n: unicodedata.normalize("NFC", v) for n, v in part.items()} for part in cohorts]

    def passes(self, message: dict[str, Any]) -> bool:
        if message["kind"] not in self.kinds:
            return False
        return message["kind"] != "alarm" or (
            (not self.detectors or message["detector"] in self.detectors)
            and (not self.cohorts or any(selects(p, message["cohort"]) for p in self.cohorts))
        )


def selects(part: dict[str, str], key: dict[str, str]) -> bool:
    """Part of a key selects every cohort that has it, but `{}` is the whole book alone."""
    return part.items() <= key.items() if part else not key


class Subscription(Filter, Receiver):
    name: Name
    sender: Mailbox | None = None
    recipients: list[Mailbox] = Field([], max_length=100)

    @model_validator(mode="after")
    def _fits_its_channel(self) -> Self:
        if self.type == "email" and not (self.sender and self.recipients):
            raise ValueError("e-mail needs sender and recipients")
        if self.type != "email" and (self.sender or self.recipients):
            raise ValueError("only e-mail takes sender and recipients")
        if self.type == "alertmanager":
            if "kinds" not in self.model_fields_set:
                self.kinds = ["alarm", "stale_feed"]
            if "capital" in self.kinds:
                raise ValueError("a capital result is no alert, so Alertmanager cannot take it")
        return self


class Delivery(Section):
    allowed_hosts: list[Host] = []
    allowed_receivers: list[Receiver] = []

    def refusal(self, wanted: Receiver) -> str | None:
        """Why the API may not use this receiver. A secret goes only where the settings send it."""
        if any(wanted.receiver == listed.receiver for listed in self.allowed_receivers):
            return None
        if wanted.url is None or wanted.secret_env:
            return (
                "a subscription made through the API may name a variable only if the settings "
                "list the same type, url, url_env and secret_env in delivery.allowed_receivers"
            )
        url = parse_url(wanted.url, wanted.type)
        for allowed in (URL(f"//{host}") for host in self.allowed_hosts):
            if allowed.raw_host == url.raw_host and allowed.explicit_port in (None, port_of(url)):
                return None
        return f"{url.host_subcomponent}:{port_of(url)} is not in delivery.allowed_hosts"
