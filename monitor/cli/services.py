"""The commands that run a service, feed it, and fetch what it has set aside."""

import logging
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.options import Broker, Config, Data, ExtractDate, Files, Port

app = typer.Typer()

Host = Annotated[
    str, typer.Option(metavar="ADDRESS", help="Where to listen. Beyond loopback it needs tokens.")
]
Watch = Annotated[
    Path | None, typer.Option(metavar="DIR", help="A drop folder to take files from.")
]
_LOOPBACK = "127.0.0.1"


@app.command()
def serve(
    config: Config, data: Data, port: Port = 8080, host: Host = _LOOPBACK, watch: Watch = None
) -> None:
    """Run the service with no broker."""
    from monitor.runtimes.host import run_service
    from monitor.runtimes.serve import Standalone
    from monitor.settings import load_settings

    _log_with_times()
    run_service(load_settings(config), data, (host, port), watch, "serve", Standalone)


@app.command()
def worker(
    config: Config,
    data: Data,
    broker: Broker,
    port: Port = 8080,
    host: Host = _LOOPBACK,
    watch: Watch = None,
) -> None:
    """Run the service on Kafka."""
    from monitor.runtimes.host import run_service
    from monitor.runtimes.kafka.topics import parse_brokers
    from monitor.runtimes.kafka.worker import Worker
    from monitor.settings import load_settings

    _log_with_times()
    build = partial(Worker, parse_brokers(broker))
    run_service(load_settings(config), data, (host, port), watch, "worker", build)


@app.command()
def ingest(
    files: Files,
    to: Annotated[str, typer.Option(metavar="URL", help="http://HOST:PORT or kafka://HOST:PORT")],
    config: Annotated[
        Path | None, typer.Option(help="On Kafka, the workers' settings. Otherwise not needed.")
    ] = None,
    extract_date: ExtractDate = None,
) -> None:
    """Send files to a running service."""
    from monitor.cli.sending import send

    send(files, to, config, extract_date)


@app.command()
def rejects(
    file: Annotated[Path, typer.Argument(help="A .csv for rows, or a .jsonl for events.")],
    source: Annotated[str, typer.Option("--from", metavar="URL", help="http://HOST:PORT")],
) -> None:
    """Write out what a service has set aside, to correct it."""
    from monitor.cli.rejects import rejects_held_by, write_rejects

    write_rejects(list(rejects_held_by(source)), file)


def _log_with_times() -> None:
    for handler in logging.getLogger().handlers:
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
