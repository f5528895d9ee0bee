import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from sksurvrate import make_target
from sksurvrate._inputs.target import read_target


@pytest.mark.parametrize(
    ("event", "censored", "causes", "codes"),
    [
        ([1.0, 0.0, 1.0], None, (1,), [1, 0, 1]),
        ([1, 0, 1], 1, (1,), [0, 1, 0]),
        ([2, 0, 7], None, (2, 7), [1, 0, 2]),
        ([0, 9, 1], 9, (0, 1), [1, 0, 2]),
        (["b", "alive", "a"], "alive", ("a", "b"), [2, 0, 1]),
        (["b", 0, "a"], None, ("a", "b"), [2, 0, 1]),
        (["1", "0", "1"], None, ("1",), [1, 0, 1]),
        (pd.Categorical(["b", "no", "b"], ["no", "a", "b"]), "no", ("a", "b"), [2, 0, 2]),
    ],
)
def test_labels_survive_indexing_and_pickling(event, censored, causes, codes):
    y = make_target([1, 2, 3], event, censored=censored)
    target = read_target(y)
    assert (target.causes, target.cause.tolist()) == (causes, codes)
    assert read_target(pickle.loads(pickle.dumps(y[[1]]))).causes == causes


@pytest.mark.parametrize(
    "wrap",
    [
        pd.Series,
        np.asarray,
        list,
        lambda s: pl.Series(s.to_numpy()),
        lambda s: s.astype("duration[s][pyarrow]"),
    ],
)
def test_timedeltas_take_their_unit(wrap):
    spans = pd.Series(pd.to_timedelta([365.25, 730.5], "D"))
    y = make_target(wrap(spans), entry=wrap(spans / 2), unit="months")
    assert_allclose([y["entry"], y["duration"]], [[6, 12], [12, 24]])


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([1, 2], ["dead", "alive"]), {}, "censored=label"),
        (([1, 2], ["dead", "alive"]), {"censored": "Alive"}, "case and spaces"),
        (([1, 2], ["dead", "Dead"]), {"censored": ""}, "differ only by case"),
        (([1, 0], [2.5, 3]), {}, "order is make_target"),
        (([1, 2], [1, None]), {}, "event has a missing value"),
        (([1, np.inf],), {}, "infinite"),
        ((["1,5", "2"],), {}, "decimal=','"),
        (([1, 2], [1]), {}, "2 rows but event has 1"),
        (([1, 2],), {"unit": "days"}, "not timedeltas"),
        ((pd.to_timedelta([1], "D"),), {}, "unit="),
        ((pd.Series([1, 2]), pd.Series([1, 0], [1, 0])), {}, "indexes of duration and event"),
    ],
)
def test_flaws_are_explained(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        make_target(*arguments, **options)


def test_a_censoring_label_that_never_occurs_warns():
    with pytest.warns(UserWarning, match="every row is an event"):
        make_target([1, 2], ["dead", "alive"], censored="censored")
