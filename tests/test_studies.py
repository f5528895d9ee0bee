"""Each study is its page's code, prints what the page shows, and agrees with R or the truth."""

import ast
import json
import runpy

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from tests.pages import blocks
from tests.support import ROOT

R = json.loads((ROOT / "tests/reference/studies.json").read_text())


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    def run(name):
        page = ROOT / "docs/studies" / f"{name}.md"
        script = ROOT / "examples/studies" / f"{name.replace('-', '_')}.py"
        _docstring, *code = ast.parse(script.read_text(encoding="utf-8")).body
        shown = ast.parse(blocks(page, "python")).body
        assert list(map(ast.unparse, code)) == list(map(ast.unparse, shown))

        monkeypatch.chdir(tmp_path)
        monkeypatch.syspath_prepend(script.parent)
        names = runpy.run_path(str(script))
        pyplot.close("all")
        assert capsys.readouterr().out.split() == blocks(page, "text").split()
        assert (tmp_path / f"{name}.png").exists()
        return names

    return run


def test_child_mortality(run):
    model = run("child-mortality")["model"]
    truths = [1.2, 1.4, 0.7, 0.8**-2, 0.8**-1], [0.15, 0.4]
    for table, truth in zip((model.summary(), model.frailty_summary()), truths, strict=True):
        assert ((table["lower"] < truth) & (table["upper"] > truth)).all()


def test_cohort(run):
    study = run("cohort")
    model = study["model"].set_params(piecewiseexpph__time_effects=None)
    table = model.fit(study["rows"], study["spans"]).summary()
    assert_allclose(table["coef"], R["cohort"]["coef"], rtol=1e-6)
    assert_allclose(table["se"], R["cohort"]["se"], rtol=1e-6)
    assert_allclose(study["smr"]["expected"], R["cohort"]["expected"], rtol=1e-6)


def test_official_statistics(run):
    study = run("official-statistics")
    for name in ("quasi", "by_year"):
        found = study[name].summary().loc["trend", ["coef", "se"]]
        assert_allclose(found, [R["trend"]["coef"], R["trend"][name]], rtol=1e-6)


def test_churn(run):
    study = run("churn")
    X = study["X"][study["active"]].assign(months=study["months"], risk=study["risk"]).dropna()
    log_risk = 0.03 * (X["fee"] - 19) - 0.08 * (np.minimum(X["hours"], 20) - 12)
    log_risk += 0.5 * (X["channel"] == "partner") - 0.6 * (X["plan"] == "family")
    cumulative = [0, 2, 12, 13, 113], [0, 0.12, 0.27, 0.39, 1.89]
    gained = np.interp(X["months"] + 3, *cumulative) - np.interp(X["months"], *cumulative)
    truth = -np.expm1(-gained * np.exp(log_risk))
    assert np.abs(X["risk"] - truth).mean() < 0.1 * truth.mean()
