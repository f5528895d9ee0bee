"""Whole PiecewiseExpPH fits, with input checks and errors, beside its peers (the bench extra)."""

from functools import partial

import glum
import lifelines
import numpy as np
from sklearn.pipeline import make_pipeline
from sksurv.linear_model import CoxPHSurvivalAnalysis
from timing import heading, peak_bytes, report, seconds

from sksurvrate import ExposureOffset, IntervalSplitter, PiecewiseExpPH
from sksurvrate.datasets import make_survival


def cuts(n_intervals):
    return np.linspace(0, 10, n_intervals + 1)[1:-1]


def direct(X, y, n_intervals=20):
    return PiecewiseExpPH(cuts(n_intervals)).fit(X, y).summary()


def pipeline(X, y):
    steps = make_pipeline(IntervalSplitter(cuts(20)), ExposureOffset(), PiecewiseExpPH())
    return steps.fit(X, y)[-1].summary()


def split_and_glum(X, y):
    episodes = make_pipeline(IntervalSplitter(cuts(20)), ExposureOffset()).fit_transform(X, y)
    design = episodes[list(X)].assign(interval=episodes["_interval"].cat.codes.astype("category"))
    events, offset = episodes["_event"].to_numpy(float), episodes["_offset"].to_numpy()
    model = glum.GeneralizedLinearRegressor(family="poisson", alpha=0, drop_first=True)
    model.fit(design, events, offset=offset)
    model.std_errors(design, events, offset=offset, robust=False, dispersion=1)
    return model.coef_[: X.shape[1]]


def lifelines_piecewise(X, y):
    model = lifelines.CoxPHFitter(
        baseline_estimation_method="piecewise", breakpoints=list(cuts(20))
    )
    return model.fit(X.assign(time=y["duration"], event=y["event"]), "time", "event")


def against_peers():
    heading("100,000 subjects, 20 covariates, 20 intervals")
    X, y = make_survival(100_000, 20, random_state=0)
    np.testing.assert_allclose(direct(X, y)["coef"], split_and_glum(X, y), atol=1e-4)
    peer, piped, ours = seconds(
        *(partial(f, X, y) for f in (split_and_glum, pipeline, direct)), rounds=9
    )
    report("split, then glum", peer)
    report("PiecewiseExpPH", ours, f"{peer / ours:.0f} times as fast")
    report("Pipeline route", piped, f"{peer / piped:.1f} times as fast")
    for name, fit in [
        ("lifelines, piecewise CoxPHFitter", lifelines_piecewise),
        ("scikit-survival, Cox", CoxPHSurvivalAnalysis().fit),
    ]:
        (taken,) = seconds(partial(fit, X, y), rounds=1)
        report(name, taken, f"{taken / ours:.0f} times PiecewiseExpPH")


def against_the_hardware():
    heading("1,000,000 subjects, 20 covariates")
    frame, y = make_survival(1_000_000, 20, random_state=0)
    array = np.ascontiguousarray(frame)
    for name, X in [("DataFrame", frame), ("array", array)]:
        fits = (partial(direct, X, y, j) for j in (20, 200))
        unit, few, many = seconds(lambda: array.T @ array, *fits, rounds=9)
        report("X.T @ X", unit)
        memory = peak_bytes(lambda X=X: direct(X, y)) / array.nbytes
        report(f"{name}, 20 intervals", few, f"{few / unit:.1f} X.T @ X, memory {memory:.2f} X")
        report(f"{name}, 200 intervals", many, f"{many / few:.2f} times 20 intervals")


if __name__ == "__main__":
    against_the_hardware()
    against_peers()
