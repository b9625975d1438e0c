import io
import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from engine.creditrisk.model import DRAWN
from monitor.errors import InputError
from monitor.studies.age_groups import AgeGroup
from monitor.studies.model_file import Factor, FittedModel, load_model, save_model
from tests.support.cause_models import known_model

MODEL = FittedModel(
    known_model(),
    ("M", "F"),
    (AgeGroup(60, 64), AgeGroup(65, 69), AgeGroup(70, None)),
    (1990, 1991),
    (Factor("cancer", "C00-D48"), Factor("heart")),
    np.ones((2, 2, 3)),
)


@pytest.fixture
def path(tmp_path):
    save_model(MODEL, tmp_path / "model")
    return tmp_path / "model"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        entries = {each: archive.read(each) for each in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for each, content in entries.items():
            archive.writestr(each, change(content) if each == name else content)


def test_a_model_comes_back_as_it_was_saved(path, caplog):
    loaded = load_model(path)
    for name in DRAWN:
        assert np.array_equal(getattr(loaded.parameters, name), getattr(MODEL.parameters, name))
    assert replace(loaded, parameters=0, population=0) == replace(MODEL, parameters=0, population=0)
    assert not caplog.text


def test_loading_a_fit_that_had_not_converged_warns(path, caplog):
    save_model(replace(MODEL, converged=False), path)
    assert not load_model(path).converged and "NOT CONVERGED" in caplog.text


def test_a_newer_format_is_refused(path):
    rewrite(path, "model.json", lambda text: json.dumps(json.loads(text) | {"format": 2}))
    with pytest.raises(InputError, match=r"format 2.*upgrade"):
        load_model(path)


@pytest.mark.parametrize(
    "variance", [[[0.1, np.nan]], [[0.1, -1]], [[0.1]], np.array([[0.1, 0.1]], dtype=object)]
)
def test_wrong_numbers_and_pickles_are_refused(path, variance):
    content = io.BytesIO()
    np.save(content, variance)
    rewrite(path, "variance.npy", lambda _: content.getvalue())
    with pytest.raises(InputError, match="is damaged"):
        load_model(path)


def test_damage_anywhere_is_refused_or_harmless(path):
    whole, refused = path.read_bytes(), 0
    for place in range(0, len(whole), 7):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0xFF]) + whole[place + 1 :])
        try:
            assert (load_model(path).parameters.q(2000) == MODEL.parameters.q(2000)).all()
        except InputError:
            refused += 1
    assert refused > 100
