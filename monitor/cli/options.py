"""Options that several commands share."""

import json
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer

from monitor.dates import parse_date


def _date(text: str) -> date:
    try:
        return parse_date(text)
    except ValueError as error:
        raise typer.BadParameter(f"{text} {error}") from None


Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILE...", help="Events, a census or grouped experience."),
]
Config = Annotated[Path, typer.Option(help="The settings file (TOML).")]
Data = Annotated[Path, typer.Option(metavar="DIR", help="The state folder; made if missing.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on; 0 for any.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
AsOf = Annotated[
    date | None,
    typer.Option(parser=_date, metavar="DATE", help="The last day counted. Default: the frontier."),
]
ExtractDate = Annotated[
    date | None,
    typer.Option(parser=_date, metavar="DATE", help="When the census was extracted."),
]
Broker = Annotated[str, typer.Option(metavar="HOST:PORT", help="One, or several with commas.")]
Url = Annotated[str, typer.Option(metavar="URL", help="The service.")]
Note = Annotated[str | None, typer.Option(help="Why; kept in the audit trail.")]
By = Annotated[str | None, typer.Option(help="Who decided.")]
LOCAL_URL = "http://127.0.0.1:8080"
KnownAt = Annotated[
    date | None,
    typer.Option(parser=_date, metavar="DATE", help="Use only what was recorded by this day."),
]


def show(result: dict[str, Any], as_json: bool, print_plainly: Callable[[Any], None]) -> None:
    if as_json:
        print(json.dumps(result, indent=2))
    else:
        print_plainly(result)
