"""Survival analysis by rates, for scikit-learn."""

from ._inputs.target import make_target
from .inference import BootstrapResult, bootstrap
from .models import PiecewiseExpPH
from .pipeline import (
    SurvivalPipeline,
    make_survival_pipeline,
    predict_cumulative_hazard,
    predict_cumulative_incidence,
    predict_hazard,
    predict_survival,
)
from .preprocessing import ExposureOffset, IntervalSplitter

__version__ = "0.1.0"
