"""The commands about a running service's stored data."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.options import LOCAL_URL, By, Note, Url

app = typer.Typer()

Folder = Annotated[
    Path | None,
    typer.Option("--data", metavar="DIR", help="A state folder, in place of a running service."),
]


@app.command()
def backup(
    file: Annotated[Path, typer.Argument(help="Replaced only by a whole backup.")],
    url: Url = LOCAL_URL,
    data: Folder = None,
) -> None:
    """Copy a service's facts and audit trail to a file."""
    from monitor.cli import transfers

    transfers.backup(data or url, file)
    print(f"Wrote {file}, of {file.stat().st_size:,} bytes. It holds personal data.")


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(help="From `mortmon backup`.")],
    url: Url = LOCAL_URL,
    data: Folder = None,
) -> None:
    """Add a backup to a running service, or make a new folder of it."""
    from monitor.cli import transfers

    facts, messages = transfers.restore(data or url, file)
    print(f"Restored {facts:,} facts and {messages:,} messages to {data or url}.")


@app.command()
def export(
    file: Annotated[Path, typer.Argument(help="A .jsonl or .jsonl.gz to write.")],
    url: Url = LOCAL_URL,
) -> None:
    """Write a running service's facts as events."""
    from monitor.cli import transfers

    print(f"Wrote {transfers.export(url, file):,} events to {file}. They are personal data.")


@app.command()
def erase(
    life_id: Annotated[str, typer.Argument(help="The life's id.")],
    note: Note = None,
    by: By = None,
    url: Url = LOCAL_URL,
) -> None:
    """Remove a life from a running service, for good."""
    from monitor.cli.client import ask

    done = ask(url, "/v1/erasures", {"life_id": life_id, "note": note, "by": by})
    print(
        f"Erased {done['facts']} facts and blanked {len(done['rejects'])} rejects. "
        "Later events about this life will be dropped."
    )
