"""The made-up cancer register of reference/write_registers.R, and R's results for it."""

import json

import numpy as np
import pandas as pd

import sksurvrate as sr
from tests.support import ROOT

R = json.loads((ROOT / "tests/reference/registers.json").read_text())
PATIENTS, CELLS = pd.DataFrame(R["patients"]), pd.DataFrame(R["cells"])
Y = sr.make_target(PATIENTS["time"], PATIENTS["dead"])


def population(sex, age):
    return np.exp(-10 + 0.095 * age - 0.4 * (sex - 1))


STANDARD = pd.MultiIndex.from_product([[1, 2], range(111)], names=["sex", "age"]).to_frame(False)
STANDARD["rate"] = population(STANDARD["sex"], STANDARD["age"])


def with_rates(cuts, *final, standard=STANDARD):
    """A Pipeline that gives episodes the population's rates."""
    splitter = sr.IntervalSplitter(cuts, scales={"age": range(111)})
    return sr.make_survival_pipeline(splitter, sr.ExposureOffset(standard=standard), *final)
