"""How time and memory grow from 100,000 rows to 1,000,000."""

from sklearn.linear_model import PoissonRegressor
from sklearn.pipeline import make_pipeline
from timing import heading, peak_bytes, report, seconds

import sksurvrate as sr
from sksurvrate.datasets import make_competing_risks, make_nested_frailty
from sksurvrate.metrics import concordance_index

CUTS = [1, 2, 4, 7]


def tasks(n):
    grouped, y = make_nested_frailty(n // 100, 25, 4, 10, random_state=0)
    X, causes = grouped.iloc[:, :10], make_competing_risks(n, 10, random_state=0)[1]
    factors = (X.iloc[:, :3] > 0).astype(int)
    fitted = sr.PiecewiseExpPH(CUTS).fit(X, y)
    competing = sr.CompetingRisks(cutpoints=CUTS).fit(X, causes)
    pipe = make_pipeline(sr.IntervalSplitter(CUTS), sr.ExposureOffset(), sr.PiecewiseExpPH())
    return {
        "PiecewiseExpPH": lambda: sr.PiecewiseExpPH(CUTS).fit(X, y),
        "the same, Pipeline route": lambda: pipe.fit(X, y),
        "the same, robust": lambda: sr.PiecewiseExpPH(CUTS, cov_type="robust").fit(X, y),
        "the same, time effects": lambda: sr.PiecewiseExpPH(CUTS, time_effects=["x0"]).fit(X, y),
        "MultiplicativeHazard": lambda: sr.MultiplicativeHazard(cutpoints=CUTS).fit(factors, y),
        "NestedFrailty": lambda: sr.NestedFrailty(10, 11, cutpoints=CUTS).fit(grouped, y),
        "CompetingRisks": lambda: sr.CompetingRisks(cutpoints=CUTS).fit(X, causes),
        "DiscreteTimeHazard": lambda: sr.DiscreteTimeHazard(cutpoints=CUTS).fit(X, y),
        "CoxPH": lambda: sr.CoxPH().fit(X, y),
        "HazardRegressor": lambda: sr.HazardRegressor(
            PoissonRegressor(alpha=0), cutpoints=CUTS
        ).fit(X, y),
        "predict_survival": lambda: fitted.predict_survival(X),
        "survival_table": lambda: fitted.survival_table(X, [5]),
        "predict_cumulative_incidence": lambda: competing.predict_cumulative_incidence(X),
        "concordance_index": lambda: concordance_index(y, X["x0"]),
    }


if __name__ == "__main__":
    heading("1,000,000 rows and 10 covariates, against a tenth of the rows")
    small, large = tasks(100_000), tasks(1_000_000)
    for name in small:
        before, after = seconds(small[name], large[name], rounds=3)
        memory = peak_bytes(large[name]) / peak_bytes(small[name])
        report(name, after, f"time x {after / before:4.1f}, memory x {memory:4.1f}")
