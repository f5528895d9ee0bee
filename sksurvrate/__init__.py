"""Survival analysis by rates, for scikit-learn."""

from ._inputs.target import make_target
from .inference import (
    BootstrapResult,
    LikelihoodRatioResult,
    bootstrap,
    compare_models,
    likelihood_ratio_test,
    proportionality_test,
)
from .models import MultiplicativeHazard, PiecewiseExpPH
from .pipeline import (
    SurvivalPipeline,
    make_survival_pipeline,
    predict_cumulative_hazard,
    predict_cumulative_incidence,
    predict_hazard,
    predict_survival,
)
from .preprocessing import ExposureOffset, IntervalSplitter
from .rates import actuarial_exposure, direct_standardize, indirect_standardize, tabulate_rates

__version__ = "0.1.0"
