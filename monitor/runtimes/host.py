"""Running a service as a process: its state folder, port, duties and signals."""

import asyncio
import errno
import logging
import os
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from aiohttp import web
from yarl import URL

from monitor.delivery.office import Office
from monitor.delivery.targets import check_secrets
from monitor.errors import InputError
from monitor.service.drop import DropFolder
from monitor.service.duties import Duties
from monitor.service.service import Service
from monitor.service.state import State
from monitor.service.store import Store
from monitor.settings import Settings
from monitor.web.access import Access
from monitor.web.app import application

log = logging.getLogger(__name__)


def run_service(
    settings: Settings,
    folder: Path,
    address: tuple[str, int],
    watch: Path | None,
    command: str,
    build: Callable[[State], Service],
) -> None:
    """Run until SIGINT or SIGTERM. Any failure of a part stops the whole, with its cause."""
    access = Access.for_bind(address[0])
    check_secrets(settings)
    # Work on columns gives up the GIL at each step, and would wait 5 ms each time to get it back.
    sys.setswitchinterval(0.0005)
    with closing(Store(folder)) as store:
        if (owner := store.settle("command", command)) != command:
            raise InputError(f"{folder} holds the state of `mortmon {owner}`; use another folder")
        with closing(build(State(settings, store))) as service:
            try:
                drop = DropFolder(service, watch) if watch else None
                asyncio.run(_run(service, address, access, drop))
            except ExceptionGroup as failures:
                raise _first(failures) from None


async def _run(
    service: Service, address: tuple[str, int], access: Access, drop: DropFolder | None
) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        with suppress(NotImplementedError):  # on Windows, where Ctrl-C still works
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    office = Office(service)
    runner = web.AppRunner(
        application(service, access, office), access_log=None, shutdown_timeout=2
    )
    await runner.setup()
    try:
        await _listen(runner, *address)
        async with asyncio.TaskGroup() as tasks:
            jobs = [service.run(), office.run(), _duties(service, office)]
            parts = [tasks.create_task(job) for job in jobs]
            parts += [tasks.create_task(drop.run())] if drop else []
            await stop.wait()
            log.info("stopping")
            for part in parts:
                part.cancel()
    finally:
        await runner.cleanup()


async def _duties(service: Service, office: Office) -> None:
    # A subscription gets only what follows it, so it must be on record before the first alarm.
    await office.enrolled.wait()
    await Duties(service).run()


async def _listen(runner: web.AppRunner, host: str, port: int) -> None:
    try:
        await web.TCPSite(runner, host, port).start()
    except OSError as error:
        cause = (
            error.strerror if isinstance(error, socket.gaierror) else os.strerror(error.errno or 0)
        )
        flag = "--port" if error.errno in (errno.EADDRINUSE, errno.EACCES) else "--host"
        raise InputError(f"cannot listen on {host}:{port}: {cause}; try another {flag}") from error
    log.info("listening on %s", URL.build(scheme="http", host=host, port=runner.addresses[0][1]))


def _first(failure: Exception) -> Exception:
    return _first(failure.exceptions[0]) if isinstance(failure, ExceptionGroup) else failure
