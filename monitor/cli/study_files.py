"""The files that `fit`, `forecast` and `backtest` take: deaths by cause, or grouped experience."""

from pathlib import Path

import polars as pl

from engine.projection.surfaces import ProjectionError
from monitor import facts
from monitor.errors import InputError
from monitor.readers.grouped.history import Wanted, history_of
from monitor.settings.inputs import Inputs
from monitor.settings.section import validated
from monitor.sheets.opening import sheets_in
from monitor.sheets.source import likely_encodings, name_of, read_bytes
from monitor.sheets.toml import read_toml
from monitor.studies.causes import CauseData
from monitor.studies.causes_file import field_of, read_causes, refuse_gaps
from monitor.studies.forecasts.history import History


def reading_settings(config: Path | None) -> Inputs:
    """Only the sections on reading files: the basis that the rest names may not exist yet."""
    if config is None:
        return Inputs()
    values = {k: v for k, v in read_toml(config).items() if k in Inputs.model_fields}
    return validated(Inputs, values, config)


def read_history(paths: list[Path], inputs: Inputs, wanted: Wanted) -> History:
    if data := _causes_in(paths, inputs, wanted):
        return History.by_cause(data).between(*wanted.years)
    return _grouped(paths, inputs, wanted)


def read_deaths(paths: list[Path], inputs: Inputs, wanted: Wanted) -> CauseData:
    if data := _causes_in(paths, inputs, wanted):
        return data
    history = _grouped(paths, inputs, wanted)
    if wanted.every_year and history.years != wanted.years:
        raise InputError("{} covers only {}-{} of --years".format(paths[0], *history.years))
    try:
        data = history.cause_data()
    except ProjectionError as error:
        raise InputError(f"{paths[0]} cannot be fitted: {error}") from error
    refuse_gaps(data.name, data.age_groups)
    return data


def _causes_in(paths: list[Path], inputs: Inputs, wanted: Wanted) -> CauseData | None:
    if not (by_cause := [path for path in paths if _is_by_cause(path, inputs)]):
        return None
    if len(paths) > 1:
        raise InputError(f"{by_cause[0]} is read as deaths by cause, and must be the only file")
    span = wanted.years if wanted.every_year else None
    return read_causes(paths[0], span, wanted.min_age, wanted.max_age)


def _is_by_cause(path: Path, inputs: Inputs) -> bool:
    """As grouped experience, its population would be counted once for each cause."""
    if {".jsonl", ".ndjson", ".json"} & set(path.suffixes):
        return False
    if path.is_fifo():
        return True  # A pipe cannot be looked at first.
    content, files = read_bytes(path), inputs.files
    encoding = files.encoding or likely_encodings(content)[0]
    sheets = sheets_in(
        content, name_of(path), tab=files.sheet, encoding=encoding, separator=files.separator
    )
    rows = (row.cells for sheet in sheets for row in sheet.head())
    return any(len(set(cells)) > 3 and "cause" in map(field_of, cells) for cells in rows)


def _grouped(paths: list[Path], inputs: Inputs, wanted: Wanted) -> History:
    from monitor.cli.reading import Files  # slow to import, and deaths by cause do without

    read = pl.concat([facts.NO_FACTS, *(batch.facts for batch in Files(paths, inputs, None))])
    return history_of(read.filter(type="experience"), name_of(paths[0]), wanted)
