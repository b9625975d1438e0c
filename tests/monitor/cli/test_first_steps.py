"""init, check and tables, as someone with an extract and no settings would use them."""

import json

from tests.support.servers import mortmon

EXTRACT = """\
Pensioners at 30 June

Member No;D.O.B.;Gender;Retirement date;Died on;Pension p.a.;Section
0012;01/02/1941;Male;01/03/2006;;8.200,50;Staff
0013;03/04/1936;Female;01/12/2001;05/06/2023;12.450,00;Works
0014;31/02/1950;Male;01/01/2015;;1.000,00;Works
"""


def test_from_an_extract_to_a_result(tmp_path):
    path, config, fixes = (tmp_path / name for name in ("june.csv", "monitor.toml", "fix.csv"))
    path.write_text(EXTRACT)
    asked = mortmon("init", path, "--output", config, "--extract-date", "2024-06-30").stderr
    assert "census.columns.date_of_death" in asked and "files.date_order" in asked
    assert "cannot write" in mortmon("init", path, "--output", config, code=2).stderr
    assert "date_of_death" in mortmon("replay", "--config", config, path, code=2).stderr

    answers = config.read_text()
    for answer in ('date_of_death = "Died on"', 'date_order = "dmy"'):
        answers = answers.replace(f"# {answer}", answer)
    config.write_text(answers)
    report = mortmon("check", "--config", config, "--rejects", fixes, path).stdout
    assert "1 with birth_date: is not a clear date" in report and "Impossible dates" in report

    fixes.write_text(fixes.read_text().replace("31/02", "28/02"))
    result = json.loads(mortmon("replay", "--config", config, "--json", path, fixes).stdout)
    assert (result["book"]["lives"], result["cohorts"][0]["deaths_amount"]) == (3, 12450)
    assert (result["as_of"], result["capital"]["annual_amount"]) == ("2024-06-30", 9200.5)


def test_grouped_experience_needs_no_answers(tmp_path):
    path, config = tmp_path / "study.csv", tmp_path / "monitor.toml"
    path.write_text("year,age band,sex,deaths,exposure\n2019,65-74,F,9,800\n2019,75-84,F,20,700\n")
    config.write_text(mortmon("init", path).stdout)
    shown = mortmon("replay", "--config", config, path).stdout
    assert "Experience to 2019-12-31" in shown and "F 65-74" in shown and "Capital" not in shown
    assert "Nothing amiss" in mortmon("check", path).stdout


def test_tables_are_found_and_shown():
    assert "soa:2365" in mortmon("tables", "PMA92").stdout
    assert "By birth year, 1900 to 2005" in mortmon("tables", "soa:1578").stdout
    assert "Not a basis" in mortmon("tables", "soa:924").stdout
    assert (
        json.loads(mortmon("tables", "soa:826", "--json").stdout)["columns"][0]["q"]["65"]
        == 0.015592
    )
