from examples import loss_studies


def test_the_examples_draw_their_pictures_and_say_from_what(tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("MORTMON_TEST_DATA", raising=False)
    results = loss_studies.main(tmp_path, draws=40)
    assert capsys.readouterr().out.count("SIMULATED") == 2
    assert all((tmp_path / f"{name}.png").stat().st_size > 10_000 for name in results)
    factor, as_fitted, scenario = results["neoplasm-scenario"].values()
    assert 0.75 < factor < 0.9 and as_fitted[0] < scenario[0] < scenario[1]
    for capital in results["own-funds"].values():
        assert capital["With parameter risk"] > capital["Without"] > 0


def test_the_examples_take_real_deaths_where_there_are_some(shared, monkeypatch):
    monkeypatch.setenv("MORTMON_TEST_DATA", str(shared))
    data, source = loss_studies.deaths_by_cause(None, 50)
    assert "Australian" in source
    assert data.study(loss_studies.PAPERS_FACTORS).deaths.shape == (25, 2, 8, 11)
