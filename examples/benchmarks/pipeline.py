"""A SurvivalPipeline, and scikit-learn's own, beside the direct route. Takes the number of rows."""

import sys
from functools import partial

from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from timing import heading, report, seconds

import sksurvrate as sr
from sksurvrate.datasets import make_survival

SCHEMES = [4, 9, 19, 29]


def routes():
    """Return each route's model, and the name of its parameter for the cuts."""
    pipes = [
        make(sr.IntervalSplitter(19), sr.ExposureOffset(), sr.PiecewiseExpPH())
        for make in (sr.make_survival_pipeline, make_pipeline)
    ]
    return [(sr.PiecewiseExpPH(19), "cutpoints")] + [
        (pipe, "intervalsplitter__cutpoints") for pipe in pipes
    ]


def tasks(X, y):
    """Map each piece of work to a function of a route, and how often to time it."""
    return {
        "fit": (lambda model, _: model.fit(X, y), 3),
        "score": (lambda model, _: model.score(X, y), 1),
        "predict_survival": (lambda model, _: sr.predict_survival(model, X), 1),
        "GridSearchCV, four schemes": (
            lambda model, cuts: GridSearchCV(model, {cuts: SCHEMES}).fit(X, y),
            2,
        ),
        "bootstrap, 50 replicates": (
            lambda model, _: sr.bootstrap(model, X, y, n_resamples=50, random_state=0),
            2,
        ),
        "CutpointSearchCV": (lambda model, _: sr.CutpointSearchCV(model).fit(X, y), 2),
    }


if __name__ == "__main__":
    n = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
    heading(f"{n:,} subjects, 20 covariates, 20 intervals")
    models = routes()
    for name, (task, rounds) in tasks(*make_survival(n, 20, random_state=0)).items():
        direct, ours, plain = seconds(*(partial(task, *route) for route in models), rounds=rounds)
        ratios = f"SurvivalPipeline {ours / direct:.2f} times that, Pipeline {plain / direct:.2f}"
        report(f"{name}, direct", direct, ratios)
