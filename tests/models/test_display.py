import numpy as np
import pytest
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning

import sksurvrate as sr
from sksurvrate.models._display import html_method, mime_bundle
from tests.support import rossi

X, Y = rossi()


def test_a_fitted_model_shows_its_coefficients_with_names_escaped():
    rows = X.rename(columns={"fin": "<b>aid</b>"}).assign(wing=np.where(X.index % 2, "<img>", "&"))
    model = sr.CoxPH().fit(rows, Y)
    page = mime_bundle(model)["text/html"]
    assert f"<td>{model.summary()['hazard_ratio'].iloc[0]:.4g}</td>" in page
    assert "<th>&lt;b&gt;aid&lt;/b&gt;</th>" in page
    assert "<b>aid" not in page
    assert "<img>" not in page
    assert "hazard_ratio" in html_method.fget(model)()


def test_whatever_its_state_it_can_be_looked_at():
    assert "hazard_ratio" not in mime_bundle(sr.CoxPH())["text/html"]
    refused = sr.CoxPH(cluster="one").fit(X.assign(one=1), Y)
    assert "need at least two" in mime_bundle(refused)["text/html"]
    with pytest.warns(ConvergenceWarning):
        hasty = sr.PiecewiseExpPH(max_iter=1).fit(X, Y)
    assert "did not converge" in mime_bundle(hasty)["text/html"]
    assert "text/html" in mime_bundle(hasty.set_params(baseline="wrong"))


def test_a_text_display_stays_text():
    with config_context(display="text"):
        assert mime_bundle(sr.CoxPH()) == {"text/plain": "CoxPH()"}
        assert not hasattr(sr.CoxPH(), "_repr_html_")
