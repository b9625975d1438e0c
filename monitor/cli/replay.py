"""The commands that read files once and print a result."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.options import AsOf, Config, ExtractDate, Files, Json, KnownAt, show

app = typer.Typer()


@app.command()
def replay(
    files: Files,
    config: Config,
    as_of: AsOf = None,
    known_at: KnownAt = None,
    decisions: Annotated[
        Path | None, typer.Option(help="Restarts to apply: the output of `alarms list --json`.")
    ] = None,
    extract_date: ExtractDate = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a report, as one file.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Read files and print the status."""
    from monitor.cli import reading, status_tables

    if report:
        from monitor.report.writing import check_target, write_report

        check_target(report)
    restarts = reading.restarts_in(decisions) if decisions else {}
    found = reading.read(files, config, as_of, extract_date, known_at, restarts)
    status = reading.status_of(found)
    if report:
        write_report(report, found, status, known_at)
    show(status, as_json, status_tables.print_status)


@app.command()
def capital(
    files: Files,
    config: Config,
    as_of: AsOf = None,
    known_at: KnownAt = None,
    extract_date: ExtractDate = None,
    as_json: Json = False,
) -> None:
    """Read files and print capital, with the internal model."""
    from monitor.cli import capital_tables, reading

    found = reading.read(files, config, as_of, extract_date, known_at)
    show(reading.capital_of(found), as_json, capital_tables.print_capital)


@app.command()
def changepoint(
    files: Files,
    config: Config,
    as_of: AsOf = None,
    extract_date: ExtractDate = None,
    as_json: Json = False,
) -> None:
    """Date each cohort's likeliest change in all its history."""
    from monitor.cli import reading, status_tables
    from monitor.results.design import change_points

    found = change_points(reading.read(files, config, as_of, extract_date))
    show({"cohorts": found}, as_json, status_tables.print_change_points)
