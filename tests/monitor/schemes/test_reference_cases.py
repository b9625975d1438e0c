"""The reference cases for real schemes, by the commands that their notes give."""

import json
import re
import shlex

import pytest

from tests.support.schemes import notices_in
from tests.support.servers import mortmon

BASIS = 'table = "soa:{}", age_basis = "nearest", '
BASIS += 'improvement = {{ scale = "soa:{}", base_year = 2012 }}'


def run(shared, case, config=None):
    folder = shared / "cases/schemes" / case
    words = shlex.split((folder / "README.txt").read_text().splitlines()[0])[1:]
    words = [folder / word if (folder / word).is_file() else word for word in words]
    words[words.index("--config") + 1] = config or folder / "monitor.toml"
    return json.loads(mortmon(*words, "--json").stdout)


def at(result, path):
    for step in path.split("."):
        result = result[int(step) if step.isdigit() else step]
    return result


RIGHT = {
    "census-without-deaths": {"cohorts.0.deaths": 0, "cohorts.0.exposure_years": 6.001369},
    "crash-status-and-date-of-death": {"cohorts.0.deaths": 1, "cohorts.0.exposure_years": 4.125941},
    "deferred-future-start": {"capital.by_benefit.deferred.annual_amount": 10_000},
    "future-start-not-listed": {"capital.lives": 1, "capital.annual_amount": 1000},
    "in-force-with-censor-date": {"capital.lives": 1, "cohorts.0.deaths": 1},
    "percent-escalation": {"events.rejected": 0, "amounts.money_of": "2020-01-01"},
    "several-spells-one-id": {"cohorts.0.deaths": 6, "cohorts.0.exposure_years": 13.629021},
    "spouse-on-member-row": {"capital.best_estimate": 124_783},
    "status-codes-advice": {"cohorts.0.deaths": 1, "capital.lives": 2, "events.rejected": 1},
    "tranches": {"capital.annual_amount": 10_000, "capital.best_estimate": 104_790},
    "age-nearest-table-unstated": {"notices.0.code": "age_basis"},
}


@pytest.mark.parametrize("case", RIGHT)
def test_a_small_case(shared, case):
    found = run(shared, case)
    for path, right in RIGHT[case].items():
        assert at(found, path) == (right if isinstance(right, str) else pytest.approx(right, 5e-6))


def test_one_pension_for_all_that_rises_and_freezes_at_death(shared, tmp_path):
    folder = shared / "cases/schemes/amounts-indexation"
    text = (folder / "monitor.toml").read_text().replace("q.csv", str(folder / "q.csv"))
    (tmp_path / "m.toml").write_text(text + '[amounts]\nincrease_day = "01-01"\n')
    whole = run(shared, folder.name, tmp_path / "m.toml")["cohorts"][0]
    assert whole["actual_to_expected_amount"] == pytest.approx(1, abs=1e-4)
    assert whole["detectors"]["amounts"]["first_alarm"] is None


def test_experience_no_longer_has_the_wrong_sign(shared):
    found = run(shared, "experience-wrong-sign")["capital"]
    assert found["experience_adjusted"]["best_estimate"] == pytest.approx(427e6, rel=0.01)
    assert found["internal"]["R3"]["capital"] > 56e6


def test_a_whole_scheme_from_init_through_replay_serve_and_a_worker(shared, servers, tmp_path):
    path = shared / "cases/schemes/as-extracted/scheme-2024-12-31.csv.gz"
    text, config = mortmon("init", path).stdout, tmp_path / "monitor.toml"
    answers = {
        "male": f"{{ {BASIS.format(3534, 3610)} }}",
        "female": f"{{ {BASIS.format(3533, 3609)} }}",
        "delay": '"none"',
        "interest": "0.045",
        "payments": '"monthly_advance"',
    }
    for key, value in answers.items():
        text = re.sub(f"(?m)^{key} = .*", f"{key} = {value}", text)
    config.write_text(text)
    found = json.loads(mortmon("replay", "--json", "--config", config, path).stdout)
    whole, capital = found["cohorts"][0], found["capital"]
    assert (whole["deaths"], capital["lives"]) == (11_570, 35_017)
    assert [whole["expected"], whole["actual_to_expected_amount"]] == pytest.approx(
        [11_108, 0.881], rel=0.005
    )
    assert capital["annual_amount"] == pytest.approx(361_267_755.48, abs=0.005)
    assert [
        each["best_estimate"] / 1e6 for each in capital["by_benefit"].values()
    ] == pytest.approx([3633, 707, 428, 75], rel=0.005)
    assert capital["experience_adjusted"]["best_estimate"] > 1.03 * capital["best_estimate"]
    assert not {"survivors_missing", "rises_not_given"} & set(notices_in(found))

    service = servers.serve(config)
    mortmon("ingest", "--to", service.url, path)
    assert service.whole_status() == found
    service.stop()
    broker = servers.broker()
    mortmon("ingest", "--to", f"kafka://{broker.address}", "--config", config, path)
    assert servers.worker(config, broker.address, "worker").ready().settled_status() == found

    left_service = re.sub("(?m)^start_date = .*", 'start_date = "Date Left Service"', text)
    config.write_text(left_service.replace('increase_day = "01-01"', ""))
    other = json.loads(mortmon("replay", "--json", "--config", config, path).stdout)
    assert other["cohorts"][0]["deaths"] == 12_106
    assert [other["cohorts"][0]["expected"], other["capital"]["best_estimate"]] == pytest.approx(
        [11_615, 4715e6], rel=0.005
    )
