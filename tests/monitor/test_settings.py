import re
import shutil
from datetime import date
from pathlib import Path

import pytest

from monitor.bases.soa import table_path
from monitor.errors import InputError
from monitor.settings import load_settings
from tests.support.builders import BASE, settings_with, write_settings

DETECTOR = '[[detectors]]\nname = "d"\n'


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (BASE.replace("start", "begin"), "start: is required"),
        (BASE.replace("2020-01-01", "20200101"), "start: should be a valid date"),
        (BASE.replace("soa:826", "soa:abc"), "basis.male: soa:abc"),
        (BASE.replace("soa:825", "absent.xml"), "basis.female: absent.xml: cannot read"),
        (BASE.replace("soa:825", "monitor.toml"), "basis.female: monitor.toml: no table was found"),
        (BASE.replace('"none"', '"some"'), "reporting.delay"),
        (BASE + "[prior]\nalfa = 1", "prior.alfa: is not a known setting"),
        (BASE + "[prior]\nalpha = 0", "prior.alpha"),
        (BASE + "[prior]\nbeta = inf", "prior.beta"),
        (BASE + "[prior]\nbeta = true", "prior.beta"),
        (BASE + "[cohorts]\nage_bands = [70, 60]", "cohorts.age_bands: should increase"),
        (BASE + '[cohorts]\nby = ["birth_date"]', "cohorts.by: birth_date would put personal"),
        (BASE + '[cohorts]\nby = ["amount_band"]', "cohorts: amount_bands is required"),
        (BASE + "[capital]\ninterest = 3", "capital.interest"),
        (BASE + '[capital]\nregime = "basel"', "capital.regime: should be one of"),
        (BASE + DETECTOR + "rho = 1\nthreshold = 5", "detectors[0].rho"),
        (BASE + DETECTOR + "rho = 0.8", "detectors[0]: needs just one of threshold"),
        (BASE + DETECTOR + "rho = 0.8\nthreshold = 5\nomega = 9", "just one"),
        (BASE + DETECTOR + "rho = 1.5\nomega = 1", "detectors[0]: omega must be above"),
        (BASE + DETECTOR + "rho = 0.8\nthreshold = 5\nhead_start = 5", "head_start should be"),
        (BASE + (DETECTOR + "rho = 0.8\nthreshold = 5\n") * 2, "detectors: two detectors"),
        (BASE.replace('"soa:826"', '{ law = "weibull", alpha = 9 }'), "basis.male: needs beta"),
        (BASE.replace('"soa:826"', '{ table = "soa:826", age = 1 }'), "basis.male.age: is not a"),
        (BASE.replace('"soa:826"', '{ table = "soa:826", b = 1 }'), "b does not go with table"),
        (BASE + '[[basis.cohorts]]\nwhere = { region = "N" }', "where: region is not in cohorts"),
        (BASE + "[training]\nstart = 2010-01-01\nend = 2020-01-01", "training.end: should be"),
        (BASE + '[capital]\ncurve = "absent.csv"', "capital.curve: cannot read"),
        (BASE + '[files]\nencoding = "klingon"', "files.encoding"),
        (BASE + '[census.columns]\nbirthday = "x"', "census.columns.birthday: is not a known"),
        (BASE + DETECTOR + "threshold = 5", "detectors[0]: needs either rho or"),
        (BASE + DETECTOR + 'rho = 0.8\nby = "amounts"\nomega = 99', "omega counts lives"),
        (BASE + '[seasons]\namplitude = 0.1\npeak = "13-01"', "seasons"),
        (BASE + "[seasons]\namplitude = 0.1", "seasons: needs either hemisphere or peak"),
        (BASE + "[[exclude]]\nstart = 2021-01-01\nend = 2020-01-01", "exclude[0]: end is"),
        (BASE + '[[prior.shared]]\nname = "z"\nwhere = { x = "y" }', "prior.shared[0].where"),
        (BASE + '[[scenarios.tables]]\nname = "alone"', "scenarios: needs at least two"),
        (BASE + "[prior", "not valid TOML"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_bad_settings_name_the_key(tmp_path, text, complaint):
    (tmp_path / "monitor.toml").write_text(text)
    with pytest.raises(InputError, match=re.escape(complaint)):
        load_settings(tmp_path / "monitor.toml")


def test_paths_are_relative_to_the_file_and_the_fingerprint_follows_the_rates(tmp_path):
    shutil.copy(table_path("826"), tmp_path / "men.xml")
    path = write_settings(tmp_path)
    by_id = load_settings(path).fingerprint
    path.write_text("\ufeff" + BASE.replace("soa:826", "men.xml") + "[kafka]\npartitions = 9")
    assert load_settings(path).fingerprint == by_id
    shutil.copy(table_path("825"), tmp_path / "men.xml")
    assert load_settings(path).fingerprint != by_id
    assert settings_with("[prior]\nalpha = 50").fingerprint != by_id


def test_settings_in_an_unclear_encoding_ask_for_utf_8(tmp_path):
    (tmp_path / "monitor.toml").write_bytes(f"# 北京市企业年金基金{BASE}".encode("gbk"))
    with pytest.raises(InputError, match="save it as UTF-8"):
        load_settings(tmp_path / "monitor.toml")


def test_omega_gives_the_solved_threshold():
    (detector,) = settings_with(DETECTOR + "rho = 0.85\nomega = 1000").detectors
    assert detector.fixed_threshold == pytest.approx(2.737710, abs=1e-6)


@pytest.mark.parametrize("page", ["README.md", "docs/settings.md"])
def test_the_settings_in_the_docs_load(tmp_path, page):
    text = (Path(__file__).parents[2] / page).read_text()
    (tmp_path / "monitor.toml").write_text(re.search(r"```toml\n(.*?)```", text, re.S)[1])
    assert load_settings(tmp_path / "monitor.toml").start == date(2020, 1, 1)
