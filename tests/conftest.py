import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

# As the command does, and before numpy is imported: the last digits depend on it.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from tests.support.servers import Servers

NO_DATA = "no reference data: set MORTMON_TEST_DATA"

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate] if os.environ.get("CI") else list(Phase),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    # The reference data cannot be shipped, so a stranger's clone has none.
    if report.skipped and os.environ.get("CI") and NO_DATA not in str(report.longrepr):
        report.outcome = "failed"
        report.longrepr = f"A skipped test fails CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def shared():
    default = Path(__file__).parents[2] / "shared"
    folder = Path(os.environ.get("MORTMON_TEST_DATA", default)).resolve()
    if not (folder / "cases").is_dir():
        pytest.skip(NO_DATA)
    return folder


@pytest.fixture
def servers(tmp_path):
    with Servers(tmp_path) as started:
        yield started
