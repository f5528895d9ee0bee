import pickle

import numpy as np
from numpy.testing import assert_allclose

import sksurvrate as sr
from tests.support import nobody, piped, weibull
from tests.toy import Rayleigh


def test_its_estimate_median_and_mean_are_the_closed_forms():
    y = sr.make_target([50, 80, 90, 130], [1, 1, 0, 1])
    model, rate = Rayleigh().fit(nobody(4), y), 3 / (y["duration"] ** 2 / 2).sum()
    assert_allclose(
        model.parameter_table()[["estimate", "se"]], [[np.log(rate), 3**-0.5]], rtol=1e-6
    )
    assert_allclose(model.predict_quantile(nobody(1)), np.sqrt(2 * np.log(2) / rate))
    assert_allclose(model.predict_mean(nobody(1)), np.sqrt(np.pi / 2 / rate))


def test_it_is_bootstrapped_by_either_route_and_saved():
    X, y = weibull(2, 300)
    model = Rayleigh().fit(X, y)
    direct, pipe = (
        m.bootstrap(X, y, n_resamples=60, random_state=0) for m in (model, piped(model))
    )
    assert_allclose(direct.replicates, pipe.replicates, atol=1e-8)
    assert_allclose(direct.standard_error["x"], model.summary()["se"], rtol=0.25)
    assert (
        pickle.loads(pickle.dumps(model)).survival_table(X[:2]).equals(model.survival_table(X[:2]))
    )
