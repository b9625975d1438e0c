"""The commands and their options. Each imports its work when run, to keep --help quick."""

import atexit
import gc
import json
import logging
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli import (
    alarms,
    design,
    fit,
    forecast,
    loss,
    replay,
    services,
    storage,
    subscriptions,
)
from monitor.cli.options import (
    AsOf,
    ExtractDate,
    Files,
    Json,
    Port,
    show,
)
from monitor.errors import InputError, ServiceError

app = typer.Typer(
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
for commands in (replay, services, storage, loss, fit, forecast):
    app.add_typer(commands.app)


@app.callback(invoke_without_command=True)
def _before_any(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    if version:
        from importlib import metadata

        print(metadata.version("mortality-monitor"))
        raise typer.Exit


@app.command()
def demo(
    stay: Annotated[bool, typer.Option("--stay", help="Keep serving until Ctrl-C.")] = False,
    port: Port = 0,
) -> None:
    """Run the whole product on a simulated book."""
    from monitor.demo.show import run_demo

    run_demo(port, stay=stay)


@app.command()
def init(
    files: Files,
    output: Annotated[
        Path | None, typer.Option(help="A new file to write. Default: standard output.")
    ] = None,
    extract_date: ExtractDate = None,
) -> None:
    """Propose settings from what the files hold."""
    from monitor.cli.init import propose

    text, questions = propose(files, extract_date)
    try:
        with output.open("x", encoding="utf-8") if output else nullcontext(sys.stdout) as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror}") from error
    for question in questions:
        print(f"to settle: {question}", file=sys.stderr)
    print("Read the lines marked CHECK, then run `mortmon replay --config`.", file=sys.stderr)


@app.command()
def check(
    files: Files,
    config: Annotated[
        Path | None, typer.Option(help="The settings file. Default: what init proposes.")
    ] = None,
    rejects: Annotated[
        Path | None, typer.Option(help="Write what was set aside here (.csv or .jsonl).")
    ] = None,
    as_of: AsOf = None,
    extract_date: ExtractDate = None,
    as_json: Json = False,
) -> None:
    """Report on the quality of the data."""
    from monitor.cli import check, reading
    from monitor.cli.init import proposed_settings
    from monitor.settings import load_settings

    settings = load_settings(config) if config else proposed_settings(files, extract_date)
    result = reading.replay_files(files, settings, as_of, extract_date)
    if rejects:
        check.write_rejects(result.rejects, rejects)
    show(check.report(result), as_json, check.print_report)


@app.command()
def rejects(
    file: Annotated[Path, typer.Argument(help="A .csv for rows, or a .jsonl for events.")],
    source: Annotated[str, typer.Option("--from", metavar="URL", help="http://HOST:PORT")],
) -> None:
    """Write out what a service has set aside, to be corrected and sent again."""
    from monitor.cli import check

    check.write_rejects(list(check.rejects_held_by(source)), file)


@app.command()
def tables(
    words: Annotated[
        list[str] | None, typer.Argument(help="Words to search for, or soa:ID, or a file.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Search the SOA's life tables, or show a table."""
    from monitor.cli import catalogue

    show(catalogue.look_up(words or []), as_json, catalogue.print_found)


@app.command()
def ingest(
    files: Files,
    to: Annotated[str, typer.Option(metavar="URL", help="http://HOST:PORT or kafka://HOST:PORT")],
    config: Annotated[
        Path | None, typer.Option(help="Settings, for the topics and for reading the files.")
    ] = None,
    extract_date: ExtractDate = None,
) -> None:
    """Send files to a running service."""
    from monitor.cli import reading

    reading.send(files, to, config, extract_date)


@app.command()
def threshold(
    rho: Annotated[float, typer.Option(help="Mortality after the change, over the basis.")],
    omega: Annotated[float, typer.Option(help="Mean deaths between false alarms.")],
    as_json: Json = False,
) -> None:
    """Solve a CUSUM threshold, in continuous time."""
    from engine.detection.run_length import mean_deaths_to_alarm, solve_threshold

    try:
        solved = solve_threshold(rho, omega)
    except ValueError as error:
        raise InputError(str(error)) from error
    delay = mean_deaths_to_alarm(rho, solved, changed=True)
    if as_json:
        print(json.dumps({"threshold": solved, "delay_deaths": delay}))
    else:
        print(f"Threshold                       {solved:.6f}")
        print(f"Mean deaths to detect a change  {delay:,.2f}")


@app.command()
def schema() -> None:
    """Print the JSON Schema of events."""
    from monitor.events import json_schema

    print(json_schema())


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, as a progress bar swaps it while it shows.
        print(self.format(record), file=sys.stderr, flush=True)


def main() -> None:
    # Imports and batches make objects by the ten thousand, and each 700 would start a search
    # for cycles. So would the end of the process.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    logging.basicConfig(level=logging.ERROR, format="%(message)s", handlers=[_ToStandardError()])
    logging.getLogger("monitor").setLevel(logging.INFO)
    # It logs every failed attempt to connect; we report an outage once, in our own words.
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    try:
        app(prog_name="mortmon")
    except (InputError, ServiceError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
