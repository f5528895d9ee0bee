import numpy as np
import pytest
from numpy.testing import assert_allclose

import sksurvrate as sr
from sksurvrate import datasets


@pytest.mark.parametrize(
    ("name", "rows", "events"),
    [
        ("rossi", 432, 114),
        ("heart", 172, 75),
        ("mgus2", 1384, 975),
        ("cgd", 203, 76),
        ("colombia", 21, 1778),
        ("ghana_kenya", 8, 6986),
    ],
)
def test_published_sizes(name, rows, events):
    load = getattr(datasets, f"load_{name}")
    bunch, (X, y) = load(), load(return_X_y=True)
    assert (len(X), list(X)) == (rows, bunch.feature_names)
    assert (np.array(list(map(bool, y["event"]))) if y.dtype.names else y).sum() == events
    assert bunch.DESCR.startswith("Load")


def assert_recovers(model, coef, hazards):
    assert (np.abs(model.coef_ - coef) < 4 * model.summary()["se"]).all()
    table = model.baseline_table(level=0.9999)
    assert ((table["lower"] < hazards) & (hazards < table["upper"])).all()


def test_simulators_follow_their_parameters():
    X, y = datasets.make_survival(
        20_000, 2, coef=[0.5, 0], cutpoints=[2], hazards=[0.1, 0.3], random_state=0
    )
    assert_recovers(sr.PiecewiseExpPH([2]).fit(X, y), [0.5, 0], [0.1, 0.3])
    X, y = datasets.make_competing_risks(20_000, 1, random_state=0)
    assert_recovers(
        sr.CompetingRisks(cutpoints=[1, 4]).fit(X, y).estimators_[2], [-0.5], [0.05, 0.1, 0.2]
    )


@pytest.mark.parametrize("law", ["gamma", "lognormal", "inverse_gaussian"])
def test_frailties_follow_their_parameters(law):
    X, y = datasets.make_nested_frailty(600, 10, 5, 1, distribution=law, random_state=0)
    model = sr.NestedFrailty("cluster", "subcluster", distribution=law, cutpoints=[1, 4]).fit(X, y)
    assert_recovers(model, [0.5], [0.15, 0.03, 0.02])
    table = model.frailty_summary()
    assert_allclose((table["variance"] - [0.3, 0.5]) / table["se"], 0, atol=4)


def test_a_seed_fixes_the_sample():
    one, other = (datasets.make_survival(9, random_state=np.random.RandomState(1))[1] for _ in "ab")
    assert one.tolist() == other.tolist()
