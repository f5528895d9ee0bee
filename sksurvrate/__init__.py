"""Survival analysis by rates, for scikit-learn."""

from . import datasets as datasets
from . import metrics as metrics
from . import plot as plot
from ._inputs.target import make_target
from .inference import (
    BootstrapResult,
    LikelihoodRatioResult,
    bootstrap,
    compare_models,
    likelihood_ratio_test,
    proportionality_test,
)
from .model_selection import CutpointSearchCV
from .models import (
    CompetingRisks,
    CoxPH,
    DiscreteTimeHazard,
    HazardRegressor,
    MultiplicativeHazard,
    NestedFrailty,
    ParametricSurvival,
    PiecewiseExpPH,
)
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

__all__ = [
    "BootstrapResult",
    "CompetingRisks",
    "CoxPH",
    "CutpointSearchCV",
    "DiscreteTimeHazard",
    "ExposureOffset",
    "HazardRegressor",
    "IntervalSplitter",
    "LikelihoodRatioResult",
    "MultiplicativeHazard",
    "NestedFrailty",
    "ParametricSurvival",
    "PiecewiseExpPH",
    "SurvivalPipeline",
    "actuarial_exposure",
    "bootstrap",
    "compare_models",
    "direct_standardize",
    "indirect_standardize",
    "likelihood_ratio_test",
    "make_survival_pipeline",
    "make_target",
    "predict_cumulative_hazard",
    "predict_cumulative_incidence",
    "predict_hazard",
    "predict_survival",
    "proportionality_test",
    "tabulate_rates",
]
