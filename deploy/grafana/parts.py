"""What the dashboards share: how workers are combined, the frame, and two figures."""

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.models import dashboard as models
from panels import BAD_IF_NONE, DAY, figure


def book(metric: str, by: str = "") -> str:
    """A figure of the book, from the one worker that speaks for all."""
    return f"max by ({by}) (mortmon_{metric} and on (instance) mortmon:reporting_worker)"


def own(metric: str) -> str:
    """A figure of each worker."""
    return f'max by (instance) ({metric}{{job="mortmon"}})'


def board(title: str, *panels: Builder[models.Panel]) -> dashboard.Dashboard:
    others = dashboard.DashboardLink("Dashboards").type(models.DashboardLinkType.DASHBOARDS)
    framed = (
        dashboard.Dashboard(title)
        .tags(["mortmon"])
        .link(others.tags(["mortmon"]).keep_time(True))
        # Days are exported as midnight UTC, which further west would show as the day before.
        .timezone("utc")
        .time("now-1h", "now")
        .refresh("30s")
        .readonly()
    )
    for panel in panels:
        framed.with_panel(panel)
    return framed


def frontier() -> Builder[models.Panel]:
    query = f"1000 * {book('frontier_timestamp_seconds')}"
    return figure("Judged up to", "The frontier: how far the death feeds have spoken.", query, DAY)


def ready_workers() -> Builder[models.Panel]:
    query = "sum(mortmon_ready) or vector(0)"
    return figure("Workers ready", "With none, nothing is judged.", query, colours=BAD_IF_NONE)
