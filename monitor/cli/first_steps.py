"""The commands for trying the product, and for getting settings and data ready."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.options import AsOf, ExtractDate, Files, Json, Port, show

app = typer.Typer()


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
    from monitor.cli.init.proposal import propose
    from monitor.sheets.writing import writing

    text, questions = propose(files, extract_date)
    if output:
        with writing(output), output.open("x", encoding="utf-8") as file:
            file.write(text)
    else:
        sys.stdout.write(text)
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
    from monitor.cli.init.proposal import proposed_settings
    from monitor.cli.rejects import write_rejects
    from monitor.settings import load_settings

    settings = load_settings(config) if config else proposed_settings(files, extract_date)
    result = reading.replay_files(files, settings, as_of, extract_date)
    if rejects:
        write_rejects(result.rejects, rejects)
    show(check.report(result), as_json, check.print_report)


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
def schema() -> None:
    """Print the JSON Schema of events."""
    from monitor.events import json_schema

    print(json_schema())
