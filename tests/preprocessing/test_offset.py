import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.preprocessing import FunctionTransformer

import sksurvrate as sr

LIFE_TABLE = pd.DataFrame(
    [(sex, age, year, 10 * (1 + age / 10 + (sex == "m")) / (1 + (year == 2010)))
     for sex in "fm" for age in (50, 60) for year in (2000, 2010)],
    columns=["sex", "_time", "born", "rate"],
)  # fmt: skip
X = pd.DataFrame({"sex": ["f", "m"], "born": [1952.0, 1945.0]})
Y = sr.make_target([63, 70], [1, 1], entry=[55, 58])
# By hand: 3 years at 60, 2 at 30 and 3 at 35; then 2 at 70, 5 at 80 and 5 at 40, per 1,000.
EXPECTED = np.array([345, 740]) / 1000


def steps(cuts=(50, 60), years=(2000, 2010), standard=LIFE_TABLE, between=None):
    splitter = sr.IntervalSplitter(list(cuts), scales={"born": list(years)})
    return [splitter, FunctionTransformer(between), sr.ExposureOffset(standard=standard, per=1000)]


def test_expected_events_follow_the_life_line():
    pipe = sr.make_survival_pipeline(*steps())
    episodes = pipe.fit_transform(X, Y)
    assert_allclose(np.bincount(episodes["_row"], np.exp(episodes["_offset"])), EXPECTED)
    assert list(episodes) == list(pipe[-1].get_feature_names_out())
    assert not {"sex", "born"} & set(episodes)
    table = sr.tabulate_rates(episodes, Y)
    assert_allclose(table["expected"].sum(), EXPECTED.sum())


@pytest.mark.parametrize("model", [sr.PiecewiseExpPH, sr.MultiplicativeHazard])
def test_the_baseline_is_then_a_standardized_mortality_ratio(model):
    pipe = sr.make_survival_pipeline(*steps(), model(baseline="constant")).fit(X, Y)
    smr = 2 / EXPECTED.sum()
    assert_allclose(pipe[-1].baseline_hazard_, smr)
    assert_allclose(
        np.diag(pipe.predict_cumulative_hazard(X, [63, 70], given=[55, 58])), smr * EXPECTED
    )
    assert_allclose(2 * pipe.score(X, Y), np.log(smr**2 * 0.035 * 0.04) - 2)
    with pytest.raises(ValueError, match="same Pipeline"):
        pipe[-1].predict_survival(X)


def test_an_uncovered_episode_is_an_error_only_where_it_is_used():
    pipe = sr.make_survival_pipeline(*steps(), sr.PiecewiseExpPH(baseline="constant")).fit(X, Y)
    early = X.assign(born=1940.0)
    assert np.isfinite(pipe.predict_survival(early, [65], given=60)).all()
    with pytest.raises(ValueError, match="no band"):
        pipe.predict_survival(early, [65])
    with pytest.raises(ValueError, match="'_rate' is missing for row 1"):
        pipe.fit(X.assign(sex=["f", "x"]), Y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cuts": [50]}, "straddle.*60.*cutpoints"),
        ({"years": [2000]}, r"straddle.*2010.*scales\['born'\]"),
        ({"years": [2000, 2012], "between": lambda e: pd.DataFrame(dict(e.items()))}, "straddle"),
        ({"standard": pd.concat([LIFE_TABLE] * 2)}, "more than one rate for sex='f'"),
        ({"standard": LIFE_TABLE.rename(columns={"born": "year"})}, "'year', which X lacks"),
    ],
)
def test_a_standard_that_does_not_fit_is_explained(options, message):
    with pytest.raises(ValueError, match=message):
        sr.make_survival_pipeline(*steps(**options)).fit_transform(X, Y)


def test_a_tables_exposure_is_consumed_and_its_keys_may_stay():
    table = pd.DataFrame({"age": [49, 50, 77], "years": [1, 0, 2]})
    standard = pd.DataFrame({"age": [50, 60], "rate": [0.1, 0.2]})
    out = sr.ExposureOffset("years", standard=standard, drop_keys=False).fit_transform(table)
    assert list(out) == ["age", "_exposure", "_rate", "_offset"]
    assert_allclose(out["_offset"], [np.nan, -np.inf, np.log(0.4)])
    assert list(table) == ["age", "years"]
    with pytest.raises(ValueError, match="one source of exposure"):
        sr.ExposureOffset().fit(table)


@pytest.mark.parametrize(("codes", "sex"), [([0, 1], [1, 2]), ([1], [1, 2]), ([1, 2], [1, 9])])
def test_a_code_past_the_standards_is_no_open_band(codes, sex):
    offset = sr.ExposureOffset("years", standard=pd.DataFrame({"sex": codes, "rate": 0.1}))
    offset.fit_transform(pd.DataFrame({"sex": codes, "years": 1}))
    with pytest.warns(UserWarning, match=f"'sex' has {sex[1]}.*make both columns text"):
        offset.fit_transform(pd.DataFrame({"sex": sex, "years": 1}))


@pytest.mark.parametrize("key", ["age", "Year", "calendar_year"])
def test_a_clock_that_does_not_advance_is_pointed_out(key):
    def split(key, **scales):
        offset = sr.ExposureOffset(standard=pd.DataFrame({key: [50, 60], "rate": [0.1, 0.2]}))
        steps = sr.make_survival_pipeline(sr.IntervalSplitter([], scales=scales), offset)
        return steps.fit_transform(pd.DataFrame({key: [55]}), sr.make_target([8]))

    with pytest.warns(UserWarning, match=f"'{key}' is not in IntervalSplitter's scales"):
        split(key)
    assert split(key, **{key: [50, 60]})["_rate"].tolist() == [0.1, 0.2]
    assert split(f"{key}_at_entry")["_rate"].tolist() == [0.1]
