"""How `ingest` read a sheet, so that a service can hold that against its own settings."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from monitor.readers.census.names import OF_A_DEATH, SECOND_BEST
from monitor.settings.inputs import Inputs
from monitor.sheets.words import plain

# These change nothing in a row, or are checked in another way.
_NOT_COMPARED = {"columns", "life_key", "attributes", "most_vanished", "dated_changes"}


class HowRead(BaseModel):
    name: str
    # Those that are not defaults.
    settings: dict[str, dict[str, Any]]
    # These are empty for grouped experience.
    header: list[str] = []
    columns: dict[str, int] = {}
    dated_by_file_time: bool = False

    def misread(self, service: Inputs) -> list[str]:
        """The service's settings that name a column of this file, and that were not followed."""
        found, names = [], [*map(plain, self.header)]
        used = {field: names[n] for field, n in self.columns.items() if 0 <= n < len(names)}
        for field, wanted in service.census.columns.model_dump(exclude_none=True).items():
            if SECOND_BEST.get(field) in used or not ("start_date" in used or field in OF_A_DEATH):
                continue
            if (not wanted or plain(wanted) in names) and used.get(field, "") != plain(wanted):
                found.append(f"census.columns.{field}")
        key = [*map(plain, service.census.life_key)]
        own_key = [*map(plain, self.settings.get("census", {}).get("life_key", []))]
        return found + ["census.life_key"] * bool(key and set(key) <= set(names) and key != own_key)

    def differing(self, service: Inputs) -> Iterator[str]:
        """The service's other settings that this file was read without. They may not matter."""
        for section, values in reading_settings(service).items():
            if section == ("experience" if self.header else "census"):
                continue
            for key, value in values.items():
                if key in _NOT_COMPARED and section == "census":
                    continue
                if key == "extract_date" and not self.dated_by_file_time:
                    continue
                if self.settings.get(section, {}).get(key) != value:
                    yield f"{section}.{key}"


def reading_settings(inputs: Inputs) -> dict[str, dict[str, Any]]:
    return inputs.model_dump(mode="json", include=set(Inputs.model_fields), exclude_defaults=True)


def overlaid(service: dict[str, dict[str, Any]], own: Inputs) -> Inputs:
    """The service's settings, with any that are given for this file in their place."""
    given = reading_settings(own)
    merged = {name: service.get(name, {}) | given.get(name, {}) for name in Inputs.model_fields}
    kept = {*service.get("census", {}).get("attributes", []), *own.census.attributes}
    return Inputs.model_validate(
        merged | {"census": merged["census"] | {"attributes": sorted(kept)}}
    )
