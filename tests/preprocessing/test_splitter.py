import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

import sksurvrate as sr
from tests.support import CUTS, R, cut_lists, follow_up, nobody, rossi, sides


def test_matches_survsplit():
    episodes = sr.IntervalSplitter(CUTS).fit_transform(*rossi())
    assert len(episodes) == R["episodes"]["count"]
    assert_allclose(
        (episodes["_stop"] - episodes["_start"]).groupby(episodes["_time"]).sum(),
        R["episodes"]["time"],
    )


@given(follow_up(), cut_lists, cut_lists, sides, st.sampled_from([0, 0.1, 1931.3]))
def test_splitting_conserves_events_and_exposure(y, cuts, bands, closed, shift):
    """The grids make cuts on the three clocks coincide, exactly or but for rounding."""
    X = pd.DataFrame({"year": shift + np.arange(len(y)) / 2, "since": -1.0})
    splitter = sr.IntervalSplitter(
        cuts, closed=closed, scales={"year": shift + bands, "since": bands}
    )
    episodes = splitter.fit_transform(X, y)
    row, length = episodes["_row"], episodes["_stop"] - episodes["_start"]
    assert_allclose(np.bincount(row, length), y["duration"] - y["entry"], atol=1e-12)
    assert_allclose(np.bincount(row, episodes["_event"]), y["event"])

    lasting = length > 1e-9
    assert (
        lasting | (episodes["_event"] & (closed == "left")) | (np.bincount(row)[row] == 1)
    ).all()
    middle = (episodes["_start"] + length / 2)[lasting]
    assert (np.append(0, cuts)[np.searchsorted(cuts, middle)] == episodes["_time"][lasting]).all()
    band = np.searchsorted(shift + bands, X["year"].to_numpy()[row[lasting]] + middle)
    assert (np.append(-np.inf, shift + bands)[band] == episodes["year"][lasting]).all()


def test_transform_gives_every_interval():
    splitter = sr.IntervalSplitter([1, 2]).fit(nobody(2))
    episodes = splitter.transform(nobody(2))
    assert episodes["_stop"].tolist() == [1, 2, np.inf] * 2
    assert episodes["_row"].tolist() == [0, 0, 0, 1, 1, 1]
    assert list(episodes) == list(splitter.get_feature_names_out())


def test_split_leaves_an_unfitted_splitter_unfitted():
    splitter = sr.IntervalSplitter(3)
    pd.testing.assert_frame_equal(
        splitter.split(*rossi()), sr.IntervalSplitter(3).fit_transform(*rossi())
    )
    with pytest.raises(NotFittedError):
        splitter.transform(rossi()[0])


def test_column_types_are_kept():
    X = pd.DataFrame(
        {"a": pd.Categorical(["x"], ["y", "x"]), "b": pd.array([None], "Int64"), "c": [True]}
    )
    assert sr.IntervalSplitter([1]).fit_transform(X).dtypes[:3].equals(X.dtypes)


def test_splitting_twice_is_refused():
    X, y = rossi()
    with pytest.raises(ValueError, match="reserved"):
        sr.IntervalSplitter([1]).fit(sr.IntervalSplitter([2]).split(X, y))


def since_onset(**options):
    splitter = sr.IntervalSplitter([60], scales={"since": [0, 2]})
    return sr.make_survival_pipeline(splitter, sr.PiecewiseExpPH(**options))


def test_a_clock_that_starts_at_entry_has_no_time_before_it():
    onset = np.random.default_rng(0).uniform(50, 70, 200)
    stay = np.append([0, 0], np.linspace(0.1, 9, 198))  # two die on the day of onset
    y = sr.make_target(onset + stay, entry=onset)
    X = pd.DataFrame({"since": -np.nextafter(onset, np.where(np.arange(200) % 2, 0, 99))})
    pipe = since_onset(categorical_features=["since"]).fit(X, y)

    episodes = pipe[0].split(X, y)
    by_band = episodes.assign(time=episodes["_stop"] - episodes["_start"]).groupby("since")
    assert_allclose(by_band["time"].sum(), [np.minimum(stay, 2).sum(), (stay - 2).clip(0).sum()])
    assert by_band["_event"].sum().to_dict() == {0: (stay <= 2).sum(), 2: (stay > 2).sum()}
    assert_allclose(200 * pipe.score(X, y), pipe[-1].log_likelihood_)


def test_a_clock_that_cannot_be_used_is_explained():
    y = sr.make_target([61, 65, 70], entry=[50, 55, 55])
    with pytest.raises(ValueError, match="before the first band"):
        since_onset().fit(pd.DataFrame({"since": [-52, -55, -55]}), y)
    with pytest.raises(ValueError, match="holds dates, but a clock in scales"):
        since_onset().fit(pd.DataFrame({"since": pd.date_range("1950", periods=3)}), y)
    splitter = since_onset()[0].fit(pd.DataFrame({"since": [-50], "x": 0}))
    with pytest.raises(ValueError, match=r"call the Pipeline's last step"):
        splitter.transform(pd.DataFrame({"x": [0]}))
