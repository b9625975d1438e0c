"""The commands that run a service."""

import logging
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.options import Broker, Config, Data, Port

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


def _log_with_times() -> None:
    for handler in logging.getLogger().handlers:
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
