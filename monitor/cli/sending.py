"""Reading files as a service would, and sending them to it."""

import logging
import time
from collections.abc import Iterable, Iterator
from datetime import date
from pathlib import Path
from typing import Any

from monitor.cli.client import NoSuchRoute, ask
from monitor.cli.reading import Files
from monitor.errors import InputError, ServiceError
from monitor.readers.batch import Batch
from monitor.readers.how_read import overlaid
from monitor.runtimes.ingest import ingest, service_at
from monitor.settings import load_settings
from monitor.settings.inputs import Inputs
from monitor.settings.kafka import Kafka

log = logging.getLogger(__name__)

# Long enough for a service that was started just before, and has yet to compile.
_WAIT_SECONDS = 15


def send(paths: list[Path], target: str, config: Path | None, extracted: date | None) -> None:
    settings = load_settings(config) if config else None
    files = Files(paths, settings or Inputs(), extracted)
    batches: Iterable[Batch] = files
    if target.startswith(("http://", "https://")):
        given = _reading_settings_of(service_at(target))
        own = settings or Inputs()
        files = Files(paths, overlaid(given, own), extracted, borrowed=not own.census.extract_date)
        batches = _checked(files, overlaid(given, Inputs()))
    elif settings is None and target.startswith("kafka://"):
        log.info(
            "with no --config, workers refuse a sheet that their settings would read otherwise"
        )
    ingest(target, batches, settings.kafka if settings else Kafka())
    print(f"Sent {files.events:,} events to {target}; {files.rejects:,} set aside.")


def _reading_settings_of(url: str) -> dict[str, dict[str, Any]]:
    deadline = time.monotonic() + _WAIT_SECONDS
    while True:
        try:
            return dict(ask(url, "/v1/reading"))
        except NoSuchRoute:
            log.warning("%s does not say how it reads files, so its settings are not used", url)
            return {}
        except InputError as refusal:
            raise ServiceError(f"{url} refused the events. {refusal}") from None
        except ServiceError as error:
            if time.monotonic() > deadline:
                raise ServiceError(
                    f"cannot send to {url}: {error}. It is safe to run this again"
                ) from None
            time.sleep(0.5)


def _checked(batches: Iterable[Batch], service: Inputs) -> Iterator[Batch]:
    """--config may add to the service's settings, but not read the same column another way."""
    checked = None
    for batch in batches:
        if (how := batch.how_read) is not None and how is not checked:
            if names := ", ".join(how.misread(service)):
                raise InputError(
                    f"{how.name}: --config reads it otherwise than the service's {names}. Leave "
                    "--config out, or make the two agree"
                )
            if names := ", ".join(how.differing(service)):
                log.warning("%s: --config takes the place of the service's %s", how.name, names)
            checked = how
        yield batch
