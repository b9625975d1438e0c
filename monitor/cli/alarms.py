"""`mortmon alarms`: a running service's alarms, and decisions about them."""

import textwrap
from typing import Annotated, Any
from urllib.parse import quote

import typer

from monitor.cli.options import LOCAL_URL, By, Json, Note, Url, show

app = typer.Typer(
    help="List a service's alarms, and act on them.", no_args_is_help=True, rich_markup_mode=None
)

AlarmId = Annotated[str, typer.Argument(help="As `alarms list` shows it.")]


@app.command("list")
def list_alarms(url: Url = LOCAL_URL, as_json: Json = False) -> None:
    """The audit trail: every alarm, and each step in its life."""
    from monitor.cli.client import messages

    show({"messages": list(messages(url, "alarm"))}, as_json, _print_trail)


@app.command()
def acknowledge(alarm_id: AlarmId, note: Note = None, by: By = None, url: Url = LOCAL_URL) -> None:
    """Record that someone has seen an alarm, and leave it open."""
    _decide(url, alarm_id, "acknowledge", {"note": note, "by": by})


@app.command()
def restart(alarm_id: AlarmId, note: Note = None, by: By = None, url: Url = LOCAL_URL) -> None:
    """Close an alarm, and start afresh from the same level."""
    _decide(url, alarm_id, "restart", {"note": note, "by": by})


@app.command()
def rebase(
    alarm_id: AlarmId,
    level: Annotated[
        float | None, typer.Option(help="Default: the level since the change.")
    ] = None,
    note: Note = None,
    by: By = None,
    url: Url = LOCAL_URL,
) -> None:
    """Close an alarm, and watch its cohort from the new level."""
    _decide(url, alarm_id, "rebase", {"note": note, "by": by, "level": level})


def _decide(url: str, alarm_id: str, action: str, body: dict[str, Any]) -> None:
    from monitor.cli.client import ask

    print(_step(ask(url, f"/v1/alarms/{quote(alarm_id, safe='')}/{action}", body)))


def _print_trail(trail: dict[str, Any]) -> None:
    alarms: dict[str, list[dict[str, Any]]] = {}
    for message in trail["messages"]:
        alarms.setdefault(message["alarm_id"], []).append(message)
    for alarm_id, steps in alarms.items():
        print(f"{alarm_id}  {steps[0]['detector']}, {steps[-1]['state']}")
        print(textwrap.fill(steps[0]["text"], 96, initial_indent="  ", subsequent_indent="  "))
        print(*(f"  {_step(step)}" for step in steps), "", sep="\n")
    if not alarms:
        print("No alarm has been raised.")


def _step(message: dict[str, Any]) -> str:
    parts = [
        f"{message['at']}  {message['state']} as of {message['as_of']}",
        f"to {message['new_level']:.0%}" if "new_level" in message else None,
        f"by {message['by']}" if message.get("by") else None,
        f"({why})" if (why := message.get("note") or message.get("reason")) else None,
    ]
    return " ".join(filter(None, parts))
