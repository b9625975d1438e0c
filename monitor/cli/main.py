"""The command as a whole. Each of its commands imports its work when run, to keep --help quick."""

import atexit
import gc
import logging
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from monitor.cli import (
    alarms,
    design,
    first_steps,
    fit,
    forecast,
    loss,
    replay,
    services,
    storage,
    subscriptions,
    threshold,
)
from monitor.errors import InputError, ServiceError

_SECTIONS = {
    "Getting started": "demo init tables check schema",
    "Results from files": "replay capital changepoint",
    "Running a service": "serve worker ingest rejects alarms subscriptions",
    "A service's stored data": "backup restore export erase",
    "Choosing detectors": "threshold design",
    "Models and forecasts": "fit forecast backtest loss own-funds",
}


class _InSections(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for title, names in _SECTIONS.items():
            with formatter.section(title):
                rows = [(name.ljust(width), self.commands[name].help) for name in names.split()]
                formatter.write_dl(rows)


app = typer.Typer(
    cls=_InSections,
    help="Watch an annuity book's mortality against its life table.",
    no_args_is_help=True,
    add_completion=False,
    # A rich traceback would print local variables, and so personal data.
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(alarms.app, name="alarms")
app.add_typer(design.app, name="design")
app.add_typer(subscriptions.app, name="subscriptions")
for commands in (first_steps, replay, services, storage, threshold, loss, fit, forecast):
    app.add_typer(commands.app)


@app.callback(invoke_without_command=True)
def _before_any(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    if version:
        from importlib import metadata

        print(metadata.version("mortality-monitor"))
        raise typer.Exit


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, as a progress bar swaps it while it shows.
        print(self.format(record), file=sys.stderr, flush=True)


def main() -> None:
    # Imports and batches make objects by the ten thousand, and each 700 would start a search
    # for cycles. So would the end of the process.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # Our matrices are small. More threads would spin on a core that other work needs, and make
    # the last digits depend on the machine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logging.basicConfig(level=logging.ERROR, format="%(message)s", handlers=[_ToStandardError()])
    logging.getLogger("monitor").setLevel(logging.INFO)
    # It logs every failed attempt to connect; we report an outage once, in our own words.
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    try:
        app(prog_name="mortmon")
    except (InputError, ServiceError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
