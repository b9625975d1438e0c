"""`mortmon subscriptions`: who a running service tells, and how that is going."""

import sys
from typing import Annotated, Any
from urllib.parse import quote

import typer

from monitor.cli.options import LOCAL_URL, Json, Url, show
from monitor.errors import ServiceError

app = typer.Typer(
    help="Have a service send its alarms to people and programs.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

Name = Annotated[str, typer.Argument(help="The subscription's name.")]
_ID_HELP = "As `subscriptions deliveries` shows it."


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


@app.command("list")
def list_subscriptions(url: Url = LOCAL_URL, as_json: Json = False) -> None:
    """The subscriptions, with what is pending and the last error."""
    show(_ask(url, []), as_json, _print_subscriptions)


@app.command()
def add(
    name: Name,
    channel: Annotated[
        str,
        typer.Option(
            "--type", metavar="TYPE", help="webhook, slack, teams, email or alertmanager."
        ),
    ] = "webhook",
    to: Annotated[str | None, _option("URL", "The receiver; for e-mail, smtp://HOST:PORT.")] = None,
    url_env: Annotated[
        str | None, _option("VARIABLE", "The service's variable that holds the receiver's URL.")
    ] = None,
    secret_env: Annotated[
        str | None, _option("VARIABLE", "The service's variable with the key, password or token.")
    ] = None,
    sender: Annotated[str | None, _option("ADDRESS", "Whom e-mail comes from.")] = None,
    recipient: Annotated[list[str] | None, _option("ADDRESS", "Whom it goes to; repeats.")] = None,
    kind: Annotated[
        list[str] | None, _option("NAME", "Only alarm, stale_feed or capital; repeats.")
    ] = None,
    cohort: Annotated[
        list[str] | None, _option("KEY", "Only alarms for all (the book), or like sex=M; repeats.")
    ] = None,
    detector: Annotated[
        list[str] | None, _option("NAME", "Only this detector's alarms; repeats.")
    ] = None,
    url: Url = LOCAL_URL,
) -> None:
    """Subscribe to messages from now on. The service's settings must allow the receiver."""
    from monitor.cohort_keys import cohort_key

    wanted = {
        "name": name,
        "type": channel,
        "url": to,
        "url_env": url_env,
        "secret_env": secret_env,
        "sender": sender,
        "recipients": recipient,
        "kinds": kind,
        "cohorts": [cohort_key(each) for each in cohort or []],
        "detectors": detector,
    }
    made = _ask(url, [], {field: value for field, value in wanted.items() if value is not None})
    print(f"Added {name}. Try it with `mortmon subscriptions test {name}`.")
    _warn(made)


@app.command()
def remove(name: Name, url: Url = LOCAL_URL) -> None:
    """Remove a subscription, and drop its pending deliveries."""
    dropped = _ask(url, [name], method="DELETE")["dropped"]
    print(f"Removed {name}. Pending deliveries dropped: {dropped}.")


@app.command()
def test(name: Name, url: Url = LOCAL_URL) -> None:
    """Send a test message now. Exits 1 if it does not arrive."""
    result = _ask(url, [name, "test"], {})
    if not result["delivered"]:
        raise ServiceError(f"the test message did not reach {name}: {result['error']}")
    print(f"{name} took the test message.")


@app.command()
def deliveries(name: Name, url: Url = LOCAL_URL, as_json: Json = False) -> None:
    """Recent and pending deliveries, with why any failed."""
    show(_ask(url, [name, "deliveries"]), as_json, _print_deliveries)


@app.command()
def resend(
    name: Name,
    delivery: Annotated[str | None, typer.Argument(metavar="[ID]", help=_ID_HELP)] = None,
    url: Url = LOCAL_URL,
) -> None:
    """Try failed deliveries now, or send a recent one again."""
    print(
        f"Deliveries to be sent now: {len(_ask(url, [name, 'resend'], {'id': delivery})['ids'])}."
    )


@app.command()
def discard(
    name: Name,
    delivery: Annotated[str, typer.Argument(metavar="ID", help=_ID_HELP)],
    url: Url = LOCAL_URL,
) -> None:
    """Stop trying a delivery that the receiver will never take."""
    discarded = _ask(url, [name, "deliveries", delivery], method="DELETE")
    print(f"The {discarded['kind']} {delivery} is {discarded['state']}.")


def _ask(
    url: str, parts: list[str], body: dict[str, Any] | None = None, method: str | None = None
) -> Any:
    from monitor.cli.client import ask

    path = "".join(f"/{quote(part, safe='')}" for part in parts)
    return ask(url, f"/v1/subscriptions{path}", body, method)


def _print_subscriptions(answer: dict[str, Any]) -> None:
    columns = {
        "name": "Name",
        "type": "Type",
        "target": "Receiver",
        "origin": "From",
        "takes": "Takes",
        "pending": "Pending",
        "last_delivered_at": "Last delivered",
        "error": "Error",
    }
    listed = [each | {"takes": _takes(each)} for each in answer["subscriptions"]]
    _print("Subscriptions", columns, listed)
    for each in listed:
        _warn(each)


def _print_deliveries(answer: dict[str, Any]) -> None:
    columns = {
        "id": "Id",
        "kind": "Kind",
        "state": "State",
        "queued_at": "Queued",
        "failures": "Failures",
        "next_try_at": "Next try",
        "error": "Error",
    }
    _print("Deliveries", columns, answer["deliveries"])


def _print(title: str, columns: dict[str, str], rows: list[dict[str, Any]]) -> None:
    from monitor.cli.printing import print_table

    if rows:
        cells = ([_cell(row[name]) for name in columns] for row in rows)
        print_table(title, list(columns.values()), cells, numeric=False)
    else:
        print(f"There are no {title.lower()}.")


def _takes(subscription: dict[str, Any]) -> str:
    cohorts = [" ".join(key.values()) or "whole book" for key in subscription["cohorts"]]
    only = "; ".join(filter(None, map(", ".join, [subscription["detectors"], cohorts])))
    return ", ".join(f"{k} ({only})" if only and k == "alarm" else k for k in subscription["kinds"])


def _warn(subscription: dict[str, Any]) -> None:
    if subscription["warning"]:
        print(f"warning: {subscription['name']}: {_cell(subscription['warning'])}", file=sys.stderr)


def _cell(value: object) -> str:
    from monitor.cli.printing import printable

    return "" if value is None else printable(str(value))
