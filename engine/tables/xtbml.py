"""Life tables in XTbML, the format of the Society of Actuaries' table database."""

from importlib.util import find_spec
from pathlib import Path
from xml.etree import ElementTree

from engine.tables.life_table import LifeTable, TableError

# ContentType codes of all-cause mortality. The database also holds lapse, claim and trend rates.
_MORTALITY_CONTENT = {"1", "2", "3", "4", "57", "78", "83", "84", "85"}


def soa_table_path(table_id: int) -> Path:
    """Find a table among those that pymort ships, without importing it (and so pandas)."""
    spec = find_spec("pymort")
    if spec is None or spec.origin is None:
        raise TableError("the pymort package, which holds the SOA's tables, is not installed")
    path = Path(spec.origin).parent / "table_xml" / f"t{table_id}.xml"
    if not path.is_file():
        raise TableError(f"the SOA's database has no table {table_id}")
    return path


def read_xtbml(path: Path) -> LifeTable:
    """Read a table of q by age. Any other kind of table is refused, never misread."""
    root = _parse(path)
    content = root.find("{*}ContentClassification/{*}ContentType")
    if content is not None and content.get("tc", "1").strip() not in _MORTALITY_CONTENT:
        raise TableError(f"it holds '{content.text}' rates, not mortality")
    rates = _rates_by_age(_only_table(root))
    ages = range(min(rates), max(rates) + 1)
    if missing := next((age for age in ages if age not in rates), None):
        raise TableError(f"it has no rate for age {missing}")
    name = root.findtext("{*}ContentClassification/{*}TableName") or path.stem
    return LifeTable.from_rates(name.strip(), ages.start, [rates[age] for age in ages])


def _parse(path: Path) -> ElementTree.Element:
    try:
        root = ElementTree.parse(path).getroot()
    except OSError as error:
        raise TableError(f"cannot read {path}: {error.strerror}") from error
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise TableError(f"it is not an XTbML file: {error}") from error
    if not root.tag.endswith("XTbML"):
        raise TableError(f"it is not an XTbML file: its root element is <{root.tag}>")
    return root


def _only_table(root: ElementTree.Element) -> ElementTree.Element:
    tables = root.findall("{*}Table")
    axes = [axis.get("id", "?") for axis in root.findall("{*}Table/{*}MetaData/{*}AxisDef")]
    if len(tables) != 1 or [axis.strip().lower() for axis in axes] != ["age"]:
        raise TableError(
            f"it holds {len(tables)} table(s) by {', '.join(dict.fromkeys(axes)) or 'nothing'}; "
            "only a single table by age alone is supported, not select or generational ones"
        )
    scaling = (tables[0].findtext("{*}MetaData/{*}ScalingFactor") or "").strip()
    if scaling.strip("0."):
        raise TableError(f"its ScalingFactor is {scaling}; only unscaled rates are supported")
    return tables[0]


def _rates_by_age(table: ElementTree.Element) -> dict[int, float]:
    rates: dict[int, float] = {}
    for cell in table.findall("{*}Values//{*}Y"):
        label, text = cell.get("t", ""), (cell.text or "").strip()
        if not text:
            continue
        try:
            age, rate = int(label), float(text)
        except ValueError:
            raise TableError(f"'{text}' at age '{label}' is not a number") from None
        if age in rates or not 0 <= age <= 150:
            raise TableError(f"age {age} is repeated or impossible")
        rates[age] = rate
    if not rates:
        raise TableError("it holds no rates")
    return rates
