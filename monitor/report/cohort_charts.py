"""One cohort's history in event time."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from engine.arrays import Floats
from engine.inference.gamma_poisson import Gamma
from monitor.cohort_keys import cohort_id
from monitor.dates import to_day
from monitor.report import words
from monitor.report.axes import Scale, Time
from monitor.report.chart import Chart
from monitor.report.markup import Content, Markup, tag
from monitor.report.paths import detector_path, posterior_path
from monitor.report.periods import NEARLY_COMPLETE, periods
from monitor.report.thinning import STRETCHES, changes, worth_drawing
from monitor.report.view import Cohort, View
from monitor.settings.detectors import Detector

# Above this many thresholds, a plain scale would press the threshold into the axis.
_TOWERING = 8
_DIRECTIONS = {"both": "any change", "down": "any fall", "up": "any rise"}


def looks_for(detector: Detector) -> str:
    change = (
        _DIRECTIONS[detector.direction or "both"]
        if detector.rho is None
        else f"a {'fall' if detector.rho < 1 else 'rise'} to {words.level(detector.rho)}"
    )
    change += f" in deaths from {detector.cause}" * bool(detector.cause)
    return change + ", by amounts" * (detector.by == "amounts")


class CohortCharts:
    def __init__(self, view: View, cohort: Cohort) -> None:
        self._view, self._cohort, self._series = view, cohort, cohort.reading.series
        self._first = view.watch.first_day
        self._time = Time(self._first, self._first + len(self._series.full))
        self._period, self._edges = periods(view.reading, self._series)
        self.incomplete = view.reading.incomplete_months(self._series)
        self._shaded = list(self._shaded_days())

    def all(self) -> list[Markup]:
        """The detector that is nearest to alarm comes first."""
        nearest = self._cohort.nearest[2]
        detectors = sorted(self._view.reading.settings.detectors, key=lambda d: d.name != nearest)
        drawn = [self._detector(detector) for detector in detectors]
        return [*drawn[:1], self._deaths(), self._posterior(), *drawn[1:]]

    def _detector(self, detector: Detector) -> Markup:
        cohort, view = self._cohort.reading, self._view
        found = cohort.signals[detector.name]
        restarts = view.reading.restarts.get(cohort_id(cohort.key), ())
        path = detector_path(cohort, detector, view.watch, restarts)
        peak, highest = path.values.max(), path.thresholds.max()
        rooted = peak > _TOWERING * highest
        chart = Chart(
            self._time, Scale.by_roots(peak) if rooted else Scale.over(0, max(peak, 1.1 * highest))
        )
        steps = np.array([0, *changes(path.thresholds), len(path.values)])
        alarm = [] if found.first_alarm is None else [found.first_alarm - self._first]
        kept = worth_drawing(path.values, [*alarm, *path.fresh_starts, *steps])
        days, values = self._first + kept + 1, path.values[kept]
        layers = [
            chart.steps("line.threshold", self._first + steps, path.thresholds[steps[:-1]]),
            chart.line("line.main.fine", days, values),
            *(chart.mark("restart", self._first + day) for day in path.fresh_starts),
        ]
        name = "CUSUM" if detector.rho else "Value"
        key = [("line.main", name + " (square-root scale)" * bool(rooted))]
        key += [("line.threshold", "Threshold")]
        key += [("line.restart", "Restart")] * bool(path.fresh_starts)
        if found.first_alarm is not None:
            end = found.first_alarm + 1
            layers.append(chart.mark("alarm", end, f"Alarm {words.day(found.first_alarm)}"))
            layers.append(chart.dot("alarm", end, path.values[alarm[0]]))
        remark = f"{found.value:,.2f} against a threshold of {found.threshold:,.2f}"
        if found.restarted is not None:
            remark += f"; restarted {words.day(found.restarted)}"
        if found.reference_level != 1:
            remark += f"; rebased to {words.ratio(found.reference_level)}"
        return self._figure(
            chart,
            [detector.name, tag("span", f" looks for {looks_for(detector)}")],
            remark,
            key,
            layers,
            lambda _, last: f"{path.values[last]:,.2f} of {path.thresholds[last]:,.2f} at its end",
        )

    def _deaths(self) -> Markup:
        seen, status = self._series.seen, self._cohort.status
        deaths, expected, full = map(self._sums, (seen.deaths, seen.expected, self._series.full))
        chart = Chart(self._time, Scale.over(0, max(deaths.max(), full.max())))
        edges = self._first + self._edges
        layers = [chart.bars("area.bars", edges, deaths)]
        key = [("area.bars", "Actual"), ("line.expected", "Expected")]
        if self.incomplete:
            layers.append(chart.steps("line.eventual", edges, full))
            key.append(("line.eventual", "Once all are in"))
        layers.append(chart.steps("line.expected", edges, expected))
        return self._figure(
            chart,
            ["Deaths", tag("span", f" in each {self._period}")],
            f"{words.count(status['deaths'])} actual against {status['expected']:,.1f} expected",
            key,
            layers,
            lambda n, _: f"{words.count(deaths[n])} deaths, {expected[n]:,.1f} expected",
        )

    def _posterior(self) -> Markup:
        posterior = self._cohort.status["posterior"]
        credible = posterior["credible_level"]
        alpha, beta = posterior_path(self._view.reading, self._cohort.reading)
        mean = alpha / beta
        # Before the first exposure there is only the prior, whose width would set the scale.
        first = int(np.argmax(beta > self._view.reading.settings.prior.beta))
        kept = first + worth_drawing(mean[first:], stretches=STRETCHES // 3)
        lower, upper = np.transpose([Gamma(alpha[n], beta[n]).interval(credible) for n in kept])
        scale = Scale.over(
            min(lower.min(), mean[kept].min(), 1), max(upper.max(), mean[kept].max(), 1), 0.001
        )
        chart, days = Chart(self._time, scale), self._first + kept + 1
        shared = f"; shared as {posterior['shared']}" if posterior["shared"] else ""
        return self._figure(
            chart,
            ["Posterior", tag("span", " mortality as a share of expected")],
            "{} ({} to {})".format(*map(words.ratio, [posterior["mean"], *posterior["interval"]]))
            + shared,
            [("line.main", "Mean"), ("area.band", f"{words.level(credible)} interval")],
            [
                chart.band("area.band", days, lower, upper),
                chart.level("line.expected.thin", 1),
                chart.line("line.main", days, mean[kept]),
            ],
            lambda _, last: f"{words.ratio(mean[last])} at its end",
            words.level,
        )

    def _figure(
        self,
        chart: Chart,
        title: Content,
        remark: str,
        key: list[tuple[str, str]],
        layers: Content,
        hint: Callable[[int, int], str],
        label: Callable[[float], str] | None = None,
    ) -> Markup:
        """`hint` takes a period's number and the index of its last day."""
        shades = [chart.shade(f"area.{name.lower()}", a, b) for name, a, b in self._shaded]
        named = dict.fromkeys((f"area.{name.lower()}", name) for name, *_ in self._shaded)
        spans = enumerate(pairwise((self._first + self._edges).tolist()))
        hints = (
            chart.shade(
                "hint",
                a,
                b,
                f"{words.day(a)} to {words.day(b - 1)}: {hint(n, b - 1 - self._first)}",
            )
            for n, (a, b) in (spans if self._view.live else ())
        )
        return chart.figure(title, remark, [*key, *named], shades, layers, hints, label=label)

    def _shaded_days(self) -> Iterator[tuple[str, int, int]]:
        first, stop = self._time.first, self._time.stop
        for gap in self._view.reading.settings.exclude:
            if to_day(gap.start) < stop and to_day(gap.end) >= first:
                yield "Excluded", to_day(gap.start), to_day(gap.end) + 1
        short = [day for day, share in self.incomplete.items() if share < NEARLY_COMPLETE]
        if (since := min([*short, first + self._view.watch.doubtful_from])) < stop:
            yield "Incomplete", since, stop

    def _sums(self, daily: Floats) -> Floats:
        return np.add.reduceat(daily[: self._edges[-1]], self._edges[:-1])
