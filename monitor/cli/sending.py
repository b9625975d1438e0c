"""Reading files as a service would, and sending them to it."""

import logging
from collections.abc import Iterable, Iterator
from datetime import date
from pathlib import Path

from monitor.cli.reading import Files
from monitor.errors import InputError
from monitor.readers.batch import Batch
from monitor.readers.how_read import overlaid
from monitor.runtimes.ingest import ingest, reading_settings_of
from monitor.settings import load_settings
from monitor.settings.inputs import Inputs
from monitor.settings.kafka import Kafka

log = logging.getLogger(__name__)


def send(paths: list[Path], target: str, config: Path | None, extracted: date | None) -> None:
    settings = load_settings(config) if config else None
    files = Files(paths, settings or Inputs(), extracted)
    batches: Iterable[Batch] = files
    if target.startswith(("http://", "https://")):
        given = reading_settings_of(target)
        own = settings or Inputs()
        files = Files(paths, overlaid(given, own), extracted, borrowed=not own.census.extract_date)
        batches = _checked(files, overlaid(given, Inputs()))
    elif settings is None and target.startswith("kafka://"):
        log.info(
            "with no --config, workers refuse a sheet that their settings would read otherwise"
        )
    ingest(target, batches, settings.kafka if settings else Kafka())
    print(f"Sent {files.events:,} events to {target}; {files.rejects:,} set aside.")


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
