import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, KFold

import sksurvrate as sr
from sksurvrate.datasets import load_colombia, load_ghana_kenya
from tests import registers
from tests.support import (
    CUTS,
    WEIGHTS,
    R,
    assert_matches_r,
    assert_same_fit,
    overdispersed,
    piped,
    rossi,
)

GHANA, DEATHS = load_ghana_kenya(return_X_y=True)
SOLVERS = ["newton", "ipf"]


def infant(**options):
    return sr.MultiplicativeHazard("age", "months", reference={"country": "Kenya"}, **options)


def register():
    rng = np.random.default_rng(0)
    levels = {"age": range(0, 60, 10), "sex": ["f", "m"], "town": list("abc"), "year": [1.0, 2, 4]}
    X = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    X["time"] = rng.uniform(100, 2000, len(X))
    return X, rng.poisson(X["time"] * 0.01 * np.exp((X["age"] >= 30) + 0.1 * X["year"]))


@pytest.mark.parametrize("solver", SOLVERS)
@overdispersed
def test_table_2_of_ghilagaber_and_hedlin(solver):
    model = infant(solver=solver).fit(GHANA, DEATHS)
    assert_allclose(model.summary()[["coef", "se"]], [[-0.1772, 0.0254]], atol=5e-5)
    assert_allclose(
        np.log(model.baseline_hazard_), -4.0423 + np.array([0.8071, -0.7768, -0.2342, 0]), atol=1e-4
    )
    assert model.baseline_table()["stop"].tolist() == [1, 3, 6, 12]
    expected = model.predict_events(GHANA)
    assert_allclose(model.pearson_, ((DEATHS - expected) ** 2 / expected).sum())
    assert_allclose(
        model.score(GHANA, DEATHS), (DEATHS * np.log(model.predict_rate(GHANA)) - expected).mean()
    )


def test_tables_7_2_to_7_4_of_rodriguez():
    X, y = load_colombia(return_X_y=True)

    def fit(*columns, **options):
        time = "age" if "age" in columns else None
        return sr.MultiplicativeHazard(time, "years", **options).fit(X[[*columns, "years"]], y)

    models = {"null": fit(), "A": fit("age"), "C": fit("cohort"), "A+C": fit("age", "cohort")}
    table = sr.compare_models(
        models | {"AC": fit("age", "cohort", interactions=[("cohort", "age")])}
    )
    assert_allclose(table["deviance"], [4239.8, 72.7, 4190.7, 6.2, 0], atol=0.05)
    assert table["df_resid"].tolist() == [20, 14, 18, 12, 0]
    assert table["against"].tolist()[1:] == ["null", "null", "C", "A+C"]
    assert_allclose(models["A+C"].coef_, [-0.3243, -0.4784], atol=1e-4)
    cohorts = X[["cohort"]].drop_duplicates()
    assert_allclose(
        models["A+C"].predict_survival(cohorts, [5]).ravel(), [0.8391, 0.8809, 0.8970], atol=1e-4
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"interactions": [("sex", "town"), ("age", "sex")]},
        {"interactions": [("age", "sex", "town"), ("sex", "year")]},
        {"strata": "town", "time_effects": {"sex": "linear"}, "cutpoints": [20, 40]},
    ],
)
@overdispersed
def test_proportional_fitting_reaches_newtons_answer(options):
    newton, ipf = (
        sr.MultiplicativeHazard("age", "time", solver=s, **options).fit(*register())
        for s in SOLVERS
    )
    assert_same_fit(newton, ipf, rtol=1e-5)
    assert ipf.n_iter_ > 2


def test_the_first_sweep_gives_the_classical_ratios():
    smr = infant().fit(GHANA, DEATHS).standardize("country")["smr"]
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        once = infant(solver="ipf", max_iter=1).fit(GHANA, DEATHS)
    assert_allclose(once.relative_risks_, smr["Ghana"] / smr["Kenya"])
    classical = sr.indirect_standardize(
        load_ghana_kenya().frame, events="deaths", exposure="months", over="age", by="country"
    )
    assert_allclose(smr, classical["smr"])


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_level_without_events_and_a_repeated_factor_are_named(solver):
    X, y = register()
    model = sr.MultiplicativeHazard("age", "time", solver=solver)
    with pytest.warns(ConvergenceWarning, match=r"town\[c\]' runs to infinity"):
        model.fit(X, y * (X["town"] != "c"))
    with pytest.warns(UserWarning, match=r"again\[m\].*collinear"):
        assert model.fit(X.assign(again=X["sex"]), y).coef_[-1] == 0


@pytest.mark.parametrize("options", [{}, {"interactions": [("age", "town")]}])
def test_a_standardized_rate_is_the_prediction_for_the_whole_table(options):
    X, y = register()
    model = sr.MultiplicativeHazard("age", "time", **options).fit(X, y)
    table = model.standardize("town")
    rates = np.array(
        [model.predict_events(X.assign(town=t)).sum() / X["time"].sum() for t in "abc"]
    )
    assert_allclose(table[["rate", "relative_risk"]], np.c_[rates, rates / rates[0]])


def test_standardized_limits_of_a_saturated_model_are_those_of_direct_standardization():
    table = infant(interactions=[("age", "country")]).fit(GHANA, DEATHS).standardize("country")
    direct = sr.direct_standardize(
        load_ghana_kenya().frame, events="deaths", exposure="months", over="age", by="country"
    )
    assert_allclose(table["rate"], direct["rate"])
    assert_allclose(
        np.log(table["upper"] / table["rate"]), 1.959964 * direct["se"] / direct["rate"], rtol=1e-6
    )


@pytest.mark.parametrize("solver", SOLVERS)
@overdispersed
def test_follow_up_episodes_and_their_table_agree(solver):
    X, y = rossi()
    model = sr.MultiplicativeHazard(cutpoints=CUTS, solver=solver).fit(X, y)
    table = sr.tabulate_rates(X, y, CUTS)
    grouped = sr.MultiplicativeHazard("interval", "exposure").fit(
        table[[*X, "interval", "exposure"]], table["events"]
    )
    for fitted in (model, piped(model).fit(X, y)[-1], grouped):
        assert_matches_r(fitted, R["plain"])
        assert_allclose([fitted.deviance_, fitted.df_resid_], [grouped.deviance_, len(table) - 7])
        assert_allclose(fitted.predict_events(table).sum(), 114)


def test_survey_errors_on_follow_up_match_svyglm():
    model = sr.MultiplicativeHazard(cutpoints=CUTS, cluster="site", design_strata="region")
    assert_matches_r(model.fit(*rossi("site", "region"), WEIGHTS), R["survey"])


def test_regrouping_equals_a_coarser_table_and_can_be_searched():
    X, y = register()
    model = sr.MultiplicativeHazard("age", "time", cutpoints=[30]).fit(X, y)
    assert_same_fit(
        model, sr.MultiplicativeHazard("age", "time").fit(X.assign(age=X["age"] // 30 * 30), y)
    )
    assert set(model.set_params(cutpoints=2).fit(X, y).cutpoints_) < {10, 20, 30, 40, 50}
    folds = KFold(4, shuffle=True, random_state=0)
    search = GridSearchCV(model, {"cutpoints": [[], [10], [30], 1]}, cv=folds, error_score="raise")
    assert search.fit(X, y).best_params_ == {"cutpoints": [30]}
    with pytest.raises(ValueError, match="25 falls inside the time group '20'"):
        model.set_params(cutpoints=[25]).fit(X, y)


def test_rates_per_thousand_leave_predictions_alone():
    plain = infant().fit(GHANA, DEATHS)
    pipe = sr.make_survival_pipeline(
        sr.ExposureOffset("months", per=1000), infant().set_params(exposure=None)
    )
    pipe.fit(GHANA, DEATHS)
    assert_allclose(pipe[-1].baseline_hazard_, 1000 * plain.baseline_hazard_)
    assert_allclose(pipe.baseline_table()["survival"], plain.baseline_table()["survival"])
    assert_allclose(pipe.predict_events(GHANA), plain.predict_events(GHANA))
    for model in (pipe, pipe[-1]):
        assert_allclose(model.predict_survival(GHANA[["country"]]), plain.predict_survival(GHANA))


@pytest.mark.parametrize(
    "labels", [["new", "young", "mid", "old"], ["0-27 days", "1-2 m", "3-5 m", "6-11 m"]]
)
def test_labels_without_starts_fit_but_give_no_curves(labels):
    named = GHANA.assign(age=labels * 2)
    model, plain = infant().fit(named, DEATHS), infant().fit(GHANA, DEATHS)
    assert_allclose(model.predict_rate(named[::-1]), plain.predict_rate(GHANA[::-1]))
    assert model.baseline_table().index.tolist() == labels
    with pytest.raises(ValueError, match="do not give the groups' starts"):
        model.predict_survival(named)


def test_interactions_with_time_are_named_by_the_tables_labels():
    model = infant(interactions=[("age", "country")]).fit(GHANA, DEATHS)
    assert list(model.coef_names_[:2]) == ["country[Ghana]", "country[Ghana]:age[1-2]"]


def test_one_new_cell_with_exact_ends_fits_its_interval():
    exact = GHANA.assign(age=["0-1", "1-3", "3-6", "6-12"] * 2)
    model = infant().fit(exact, DEATHS)
    assert_allclose(model.predict_rate(exact[1:2]), model.predict_rate(exact)[1])
    with pytest.raises(ValueError, match="inside the time group '0-6'"):
        model.predict_rate(exact.assign(age="0-6"))


def test_empty_cells_are_harmless_and_counts_need_not_be_whole():
    empty = pd.DataFrame({"age": ["12+", "<1"], "country": ["Ghana", "Togo"], "months": 0})
    model = infant().fit(pd.concat([GHANA, empty]), np.r_[DEATHS / 7, 0, 0])
    plain = infant().fit(GHANA, DEATHS)
    assert_allclose(
        [*model.coef_, model.deviance_ * 7, model.df_resid_], [*plain.coef_, plain.deviance_, 3]
    )


def test_a_skipped_group_and_events_without_exposure_warn():
    rows = GHANA["age"] != "3-5"
    with pytest.warns(UserWarning, match=r"Nobody is at risk in '\(3, 6\]'"):
        assert infant().fit(GHANA[rows], DEATHS[rows]).cutpoints_.tolist() == [1, 6]
    with pytest.warns(UserWarning, match=r"age=1-2, country=Ghana\) has events but no exposure"):
        assert np.isfinite(
            infant()
            .fit(GHANA.assign(months=GHANA["months"].mask(GHANA.index == 1, 0)), DEATHS)
            .deviance_
        )


@pytest.mark.parametrize(
    ("X", "y", "options", "message"),
    [
        (GHANA, DEATHS.mask(GHANA.index == 5, -1), {}, r"negative.*row 5 \(age=1-2, country=Kenya"),
        (GHANA.assign(months=-GHANA["months"]), DEATHS, {}, "'months' is negative.*age=<1"),
        (GHANA, DEATHS, {"exposure": None}, "exposure="),
        (GHANA, sr.make_target(DEATHS), {}, "this y is follow-up"),
        (GHANA.replace("6-11", "0-11"), DEATHS, {}, "overlap"),
        (GHANA, DEATHS, {"solver": "ipf", "alpha": 1}, "takes no alpha"),
    ],
)
def test_bad_tables_are_explained(X, y, options, message):
    with pytest.raises(ValueError, match=message):
        infant().set_params(**options).fit(X, y)


def test_the_summary_of_an_overdispersed_table_warns_unless_errors_were_chosen():
    table = sr.datasets.load_ghana_kenya(return_X_y=True)
    with pytest.warns(UserWarning, match="overdispersed.*117 times.*cov_type='quasi'"):
        doubted = sr.MultiplicativeHazard("age", "months").fit(*table).summary()
    chosen = sr.MultiplicativeHazard("age", "months", cov_type="model").fit(*table).summary()
    assert doubted.equals(chosen)


@pytest.mark.parametrize("solver", SOLVERS)
def test_quasi_poisson_errors_and_goodness_of_fit_match_glm(solver):
    cells, expected = registers.CELLS, registers.R["quasi"]
    quasi, plain = (
        sr.MultiplicativeHazard("since", "years", solver=solver, cov_type=kind).fit(
            cells[["since", "sex", "years"]].astype({"sex": "category"}), cells["dead"]
        )
        for kind in ("quasi", "model")
    )
    found = [*quasi.summary().iloc[0][["coef", "se", "p"]], quasi.dispersion_]
    assert_allclose(found, [expected[name] for name in ("coef", "se", "p", "dispersion")], 1e-6)
    assert_allclose(quasi.goodness_of_fit().loc["deviance", "pvalue"], expected["deviance_p"], 1e-6)
    assert quasi.goodness_of_fit()["statistic"].tolist() == [plain.deviance_, plain.pearson_]
    ours, theirs = (m.survival_table(cells[:1], [3])["se"] for m in (quasi, plain))
    assert_allclose(ours, theirs * quasi.dispersion_**0.5)
    ours, theirs = (np.log(m.standardize("sex").eval("upper / rate")) for m in (quasi, plain))
    assert_allclose(ours / theirs, quasi.dispersion_**0.5 * 2.200985 / 1.959964, 1e-6)  # t on 11


def test_dispersion_needs_spare_cells_and_tests_of_fit_need_full_ones():
    saturated = infant(interactions=[("age", "country")], cov_type="quasi").fit(GHANA, DEATHS)
    assert np.isnan([saturated.dispersion_, *saturated.goodness_of_fit()["pvalue"]]).all()
    with pytest.raises(ValueError, match="nothing to measure dispersion by"):
        saturated.summary()
    with pytest.warns(UserWarning, match="expect under one event"):
        sr.MultiplicativeHazard(cutpoints=CUTS).fit(*rossi()).goodness_of_fit()
