"""Survival analysis by rates, for scikit-learn."""

from . import datasets as datasets
from . import metrics as metrics
from . import plot as plot
from ._inputs.target import make_target
from .inference import (
    BootstrapResult,
    LikelihoodRatioResult,
    LogRankResult,
    WaldResult,
    bootstrap,
    compare_models,
    likelihood_ratio_test,
    linear_combination,
    logrank_test,
    proportionality_test,
    survival_contrast,
    wald_test,
)
from .model_selection import CutpointSearchCV
from .models import (
    CompetingRisks,
    CoxPH,
    DiscreteTimeHazard,
    ExcessHazard,
    HazardRegressor,
    KaplanMeier,
    MultiplicativeHazard,
    NestedFrailty,
    NetSurvival,
    ParametricSurvival,
    PiecewiseExpPH,
    penalty_path,
    profile_limits,
)
from .pipeline import (
    SurvivalPipeline,
    make_survival_pipeline,
    predict_cumulative_hazard,
    predict_cumulative_incidence,
    predict_hazard,
    predict_survival,
)
from .preprocessing import ExposureOffset, IntervalSplitter, add_history, clip_follow_up
from .rates import (
    actuarial_exposure,
    child_mortality,
    direct_standardize,
    indirect_standardize,
    life_table,
    tabulate_rates,
)

__version__ = "0.1.0"

__all__ = [
    "BootstrapResult",
    "CompetingRisks",
    "CoxPH",
    "CutpointSearchCV",
    "DiscreteTimeHazard",
    "ExcessHazard",
    "ExposureOffset",
    "HazardRegressor",
    "IntervalSplitter",
    "KaplanMeier",
    "LikelihoodRatioResult",
    "LogRankResult",
    "MultiplicativeHazard",
    "NestedFrailty",
    "NetSurvival",
    "ParametricSurvival",
    "PiecewiseExpPH",
    "SurvivalPipeline",
    "WaldResult",
    "actuarial_exposure",
    "add_history",
    "bootstrap",
    "child_mortality",
    "clip_follow_up",
    "compare_models",
    "direct_standardize",
    "indirect_standardize",
    "life_table",
    "likelihood_ratio_test",
    "linear_combination",
    "logrank_test",
    "make_survival_pipeline",
    "make_target",
    "penalty_path",
    "predict_cumulative_hazard",
    "predict_cumulative_incidence",
    "predict_hazard",
    "predict_survival",
    "profile_limits",
    "proportionality_test",
    "survival_contrast",
    "tabulate_rates",
    "wald_test",
]
