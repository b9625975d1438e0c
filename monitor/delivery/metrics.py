"""Metrics of the outbox. Every worker exports them, so they are combined with `max`."""

import time
from collections.abc import Iterator

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from monitor.delivery.office import Office

_LABELS = ["subscription"]


class DeliveryCollector(Collector):
    def __init__(self, office: Office) -> None:
        self._office = office

    def collect(self) -> Iterator[Metric]:
        pending = GaugeMetricFamily(
            "mortmon_deliveries_pending", "Messages and digests not yet delivered", labels=_LABELS
        )
        oldest = GaugeMetricFamily(
            "mortmon_delivery_oldest_pending_seconds",
            "How long the oldest of them has waited; 0 if there is none",
            labels=_LABELS,
        )
        failures = CounterMetricFamily(
            "mortmon_delivery_failures", "Failed tries since the process started", labels=_LABELS
        )
        for queue in list(self._office.queues.values()) if self._office.enrolled.is_set() else ():
            since = queue.oldest_pending()
            pending.add_metric([queue.name], len(queue.pending))
            oldest.add_metric([queue.name], 0 if since is None else max(0, time.time() - since))
            failures.add_metric([queue.name], queue.failures_seen)
        yield from (pending, oldest, failures)
