"""Users' text as a real Prometheus reads it, and as the cohort's dashboard asks for it."""

import json
from functools import partial

from tests.support.builders import heartbeat, policy, write_settings
from tests.support.stack import ROOT, Stack, needs, settled_time

TEXTS = [
    *("90+", ".*", "all", "St Mary's", 'the "old" plan', "C:\\new", "ends in \\", "Zürich 年金"),
    *('x"} 9\nmortmon_ready 0', "cr\r", "nul\0l", "{{ $value }}", "<b>&amp;"),
]
# Joined with no escapes, these two would have one name.
ALIKE = [{"plan": "a,tier=b", "tier": "c"}, {"plan": "a", "tier": "b,tier=c"}]


def test_each_cohort_has_its_own_series_whatever_its_text(tmp_path):
    needs("prometheus")
    keys = [*ALIKE, *({"plan": text, "tier": "1"} for text in TEXTS)]
    # Each cohort is known by its number of lives.
    sizes = range(1, len(keys) + 1)
    book = [policy(f"{n}-{i}", attributes=keys[n - 1]) for n in sizes for i in range(n)]
    board = json.loads((ROOT / "deploy/grafana/dashboards/cohort.json").read_text())
    (asked,) = (p["targets"][0]["expr"] for p in board["panels"] if p["title"] == "Lives")
    with Stack(tmp_path) as stack:
        prometheus = stack.prometheus()
        config = write_settings(tmp_path, "[cohorts]\nby = ['plan', 'tier']")
        secrets = tmp_path / "deploy/secrets"
        env = {
            f"MORTMON_{role.upper()}_TOKEN": (secrets / f"{role}_token").read_text()
            for role in ("read", "ingest", "admin")
        }
        service = stack.serve(config, env=env, port=stack.ports["worker-1"])
        assert service.post([*book, heartbeat("2020-01-31")])["rejected"] == 0
        # One moment for every query, in case a later scrape times out.
        reported = "count(mortmon_cohort_lives and on (instance) mortmon:reporting_worker) > 1"

        def moment():
            then = settled_time()
            return prometheus.query(reported, time=then) and then

        query = partial(prometheus.query, time=prometheus.wait_for("the book", moment))
        series = query('mortmon_cohort_lives{cohort!="all"}')
        assert sorted(lives for _, lives in series) == list(sizes)
        for labels, lives in series:
            assert query(asked.replace("${cohort:raw}", labels["cohort"])) == [({}, lives)]
        assert [value for _, value in query("mortmon_ready")] == [1]
