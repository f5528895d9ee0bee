"""The bootstrap and the search for cutpoints, in units of one fit."""

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits
from timing import heading, report, seconds

from sksurvrate import CutpointSearchCV, PiecewiseExpPH
from sksurvrate.datasets import make_survival


def fit_often(model, X, y, times):
    for _ in range(times):
        model.fit(X, y)


if __name__ == "__main__":
    heading("100,000 subjects, 20 covariates, one BLAS thread")
    X, y = make_survival(100_000, 20, random_state=0)
    model = PiecewiseExpPH(19)
    with threadpool_limits(1):
        separate, halved, one, two, search = seconds(
            lambda: fit_often(model, X, y, 200),
            # What a second core gives on this machine, where nothing needs coordinating.
            lambda: Parallel(2)(delayed(fit_often)(model, X, y, 100) for _ in range(2)),
            lambda: model.bootstrap(X, y, n_jobs=1, random_state=0),
            lambda: model.bootstrap(X, y, n_jobs=2, random_state=0),
            lambda: CutpointSearchCV(PiecewiseExpPH()).fit(X, y),
        )
    report("200 separate fits", separate)
    report("the same in two processes", halved, f"{separate / halved:.2f} times as fast as one")
    report("200 replicates, one job", one, f"{one / separate:.2f} of the separate fits")
    report("200 replicates, two jobs", two, f"{one / two:.2f} times as fast as one")
    report("CutpointSearchCV, defaults", search, f"{200 * search / separate:.0f} single fits")
