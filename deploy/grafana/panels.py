"""The kinds of panel that the dashboards are made of."""

from string import ascii_uppercase
from typing import NamedTuple, TypeVar

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, table, timeseries
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as models
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

PROMETHEUS = options.DataSourceRef(type_val="prometheus", uid="mortmon-prometheus")
# Grafana's names of units. `locale` is a plain number with separators.
NUMBER, SHARE, SECONDS, DAY = "locale", "percentunit", "dtdurations", "time:YYYY-MM-DD"

_Panel = TypeVar("_Panel", stat.Panel, table.Panel, timeseries.Panel)
# The first colour, then each value from which another applies.
Colours = tuple[str, dict[float, str]]
PLAIN: Colours = ("text", {})
BAD_IF_NONE: Colours = ("red", {1: "green"})
DASHED = [models.DynamicConfigValue("custom.lineStyle", {"fill": "dash", "dash": [10, 10]})]


class Column(NamedTuple):
    title: str
    query: str
    unit: str = NUMBER
    decimals: int = 0
    # The word and colour shown for each value.
    words: dict[int, tuple[str, str]] | None = None
    # Drawn as a bar that is full at 1.
    bar: Colours | None = None


def figure(
    title: str,
    about: str,
    query: str,
    unit: str = NUMBER,
    decimals: int = 0,
    colours: Colours = PLAIN,
) -> stat.Panel:
    """An instant query, so that a series that has gone never shows its last value as current."""
    return (
        _titled(stat.Panel(), title, about, 4, 4)
        .with_target(_query(0, query).instant())
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .graph_mode(options.BigValueGraphMode.NONE)
        .color_mode(options.BigValueColorMode.VALUE)
        # Otherwise a missing value would take the first colour, which may be green.
        .mappings([_grey_when_missing()])
        .thresholds(_thresholds(colours))
        .unit(unit)
        .decimals(decimals)
        .no_value("unknown")
    )


def faults(title: str, about: str, query: str) -> stat.Panel:
    return figure(title, about, query, colours=("green", {0.5: "red"}))


def chart(
    title: str,
    about: str,
    lines: dict[str, str],
    unit: str = "short",
    span: int = 12,
) -> timeseries.Panel:
    """`lines` has a query for each legend."""
    legend = common.VizLegendOptions().show_legend(True).placement(options.LegendPlacement.BOTTOM)
    return (
        _titled(timeseries.Panel(), title, about, span, 9)
        .targets(
            [
                _query(n, query).range().legend_format(name)
                for n, (name, query) in enumerate(lines.items())
            ]
        )
        .legend(legend.display_mode(options.LegendDisplayMode.LIST))
        .tooltip(
            common.VizTooltipOptions()
            .mode(options.TooltipDisplayMode.MULTI)
            .sort(options.SortOrder.DESCENDING)
        )
        .line_interpolation(options.LineInterpolation.STEP_AFTER)
        .line_width(2)
        .unit(unit)
    )


def listing(
    title: str,
    about: str,
    labels: list[str],
    columns: list[Column],
    span: int = 24,
    height: int = 7,
) -> table.Panel:
    """A row for each combination of the labels, which must be all that the queries leave."""
    # Grafana adds a query's letter to its column's name only if there are several.
    values = [f"Value #{letter}" for letter in ascii_uppercase[: len(columns)]]
    titles = dict(zip(values if columns[1:] else ["Value"], columns, strict=True))
    organize = {
        "excludeByName": {"Time": True},
        "indexByName": {name: n for n, name in enumerate([*labels, *titles, "Time"])},
        "renameByName": {name: column.title for name, column in titles.items()},
    }
    panel = (
        _titled(table.Panel(), title, about, span, height)
        .targets(
            [
                _query(n, column.query).instant().format(PromQueryFormat.TABLE)
                for n, column in enumerate(columns)
            ]
        )
        .with_transformation(models.DataTransformerConfig("merge", options={}))
        .with_transformation(models.DataTransformerConfig("organize", options=organize))
    )
    for column in columns:
        panel.override_by_name(column.title, _look_of(column))
    return panel


def properties(values: dict[str, object]) -> list[models.DynamicConfigValue]:
    return [models.DynamicConfigValue(name, value) for name, value in values.items()]


def _look_of(column: Column) -> list[models.DynamicConfigValue]:
    look: dict[str, object] = {"unit": column.unit, "decimals": column.decimals}
    if column.words:
        words = {str(n): models.ValueMappingResult(*each) for n, each in column.words.items()}
        look |= {
            "mappings": [models.ValueMap(words)],
            "custom.cellOptions": {"type": "color-text"},
        }
    if column.bar:
        look |= {
            "min": 0,
            "max": 1,
            "thresholds": _thresholds(column.bar).build(),
            "custom.cellOptions": {"type": "gauge", "mode": "basic"},
        }
    return properties(look)


def _titled(panel: _Panel, title: str, about: str, span: int, height: int) -> _Panel:
    return panel.title(title).description(about).datasource(PROMETHEUS).span(span).height(height)


def _query(number: int, query: str) -> prometheus.Dataquery:
    return prometheus.Dataquery().ref_id(ascii_uppercase[number]).datasource(PROMETHEUS).expr(query)


def _thresholds(colours: Colours) -> dashboard.ThresholdsConfig:
    first, later = colours
    steps = [models.Threshold(value, colour) for value, colour in [(None, first), *later.items()]]
    return dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(steps)


def _grey_when_missing() -> models.SpecialValueMap:
    grey = models.ValueMappingResult("unknown", "gray")
    match = models.SpecialValueMatch.NULL_AND_NAN
    return models.SpecialValueMap(models.DashboardSpecialValueMapOptions(match, grey))
