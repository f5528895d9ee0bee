import numpy as np
import pytest
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning

import sksurvrate as sr
from tests.support import rossi

X, Y = rossi()


def test_a_fitted_model_shows_its_coefficients_with_names_escaped():
    rows = X.rename(columns={"fin": "<b>aid</b>"}).assign(wing=np.where(X.index % 2, "<img>", "&"))
    model = sr.CoxPH().fit(rows, Y)
    page = model._repr_mimebundle_()["text/html"]
    assert f"<td>{model.summary()['hazard_ratio'].iloc[0]:.4g}</td>" in page
    assert "<th>&lt;b&gt;aid&lt;/b&gt;</th>" in page
    assert "<b>aid" not in page
    assert "<img>" not in page
    assert "hazard_ratio" in model._repr_html_()


def test_whatever_its_state_it_can_be_looked_at():
    assert "hazard_ratio" not in sr.CoxPH()._repr_mimebundle_()["text/html"]
    refused = sr.CoxPH(cluster="one").fit(X.assign(one=1), Y)
    assert "need at least two" in refused._repr_mimebundle_()["text/html"]
    with pytest.warns(ConvergenceWarning):
        hasty = sr.PiecewiseExpPH(max_iter=1).fit(X, Y)
    assert "did not converge" in hasty._repr_mimebundle_()["text/html"]
    assert "text/html" in hasty.set_params(baseline="wrong")._repr_mimebundle_()


def test_a_text_display_stays_text():
    with config_context(display="text"):
        assert sr.CoxPH()._repr_mimebundle_() == {"text/plain": "CoxPH()"}
        assert not hasattr(sr.CoxPH(), "_repr_html_")
