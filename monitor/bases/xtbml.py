"""XTbML, the format of the Society of Actuaries' table database."""

from collections.abc import Iterator
from xml.etree import ElementTree

from engine.tables.life_table import TableError
from monitor.bases.grid import FIRST_YEAR, Axis, Grid, TableFile, add_cell, is_mortality


def read_xtbml(content: str) -> TableFile:
    try:
        root = ElementTree.fromstring(content.lstrip())
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise TableError(f"it is not valid XML: {error}") from error
    if not root.tag.endswith("XTbML"):
        raise TableError(f"it is not an XTbML file: its root element is <{root.tag}>")
    about = "{*}ContentClassification/{*}"
    content_type = (root.findtext(about + "ContentType") or "").strip() or None
    if content_type and not is_mortality(content_type) and "scale" not in content_type.lower():
        raise TableError(f"it holds '{content_type}' rates, not mortality")
    return TableFile(
        (root.findtext(about + "TableName") or "").strip(),
        [_grid(table) for table in root.findall("{*}Table")],
        content_type,
        calendar_by_default=True,
        about=root.findtext(about + "TableDescription") or "",
    )


def check_scaling(factor: str) -> None:
    if factor.strip().strip("0."):
        raise TableError(f"its scaling factor is {factor}; only unscaled rates are supported")


def second_axis(names: list[str], labels: set[int]) -> Axis | None:
    """Some published tables swap or misspell their axes' names, so the labels have a say."""
    names = [name.strip().lower() for name in names]
    if "age" not in names or len(names) > 2:
        raise TableError(f"it is by {' and '.join(names) or 'nothing'}, which is not supported")
    # Some ultimate tables have a duration axis too, with the one label after the select period.
    if len(labels) < 2 and not (len(names) == 2 and labels == {1}):
        return None
    if min(labels) >= FIRST_YEAR:
        return "year"
    if names[0] != "age" or not names[-1].startswith("du"):
        raise TableError(f"it is by {' and '.join(names)}, which is not supported")
    return "duration"


def _grid(table: ElementTree.Element) -> Grid:
    check_scaling(table.findtext("{*}MetaData/{*}ScalingFactor") or "")
    cells: dict[tuple[int, int], float] = {}
    for age, column, text in _cells(table):
        try:
            place, value = [int(age), int(column)], float(text)
        except ValueError:
            raise TableError(f"'{text}' at age '{age}' is not a number") from None
        # Year first, then age.
        swapped = place[0] >= FIRST_YEAR
        add_cell(cells, place[swapped], place[not swapped], value)
    names = [axis.get("id", "?") for axis in table.findall("{*}MetaData/{*}AxisDef")]
    title = (table.findtext("{*}MetaData/{*}TableDescription") or "").strip()
    return Grid(title, cells, second_axis(names, {column for _, column in cells}))


def _cells(table: ElementTree.Element) -> Iterator[tuple[str, str, str]]:
    for axis in table.findall("{*}Values/{*}Axis"):
        for cell in axis.findall(".//{*}Y"):
            if text := (cell.text or "").strip():
                outer, inner = axis.get("t"), cell.get("t", "")
                yield (inner, "0", text) if outer is None else (outer, inner, text)
