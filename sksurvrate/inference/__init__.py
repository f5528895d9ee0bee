"""The bootstrap, contrasts, and tests of hypotheses."""

from ._bootstrap import bootstrap
from ._comparison import LikelihoodRatioResult, compare_models, likelihood_ratio_test
from ._contrasts import survival_contrast
from ._logrank import LogRankResult, logrank_test
from ._proportionality import proportionality_test
from ._result import BootstrapResult
from ._wald import WaldResult, linear_combination, wald_test

__all__ = [
    "BootstrapResult",
    "LikelihoodRatioResult",
    "LogRankResult",
    "WaldResult",
    "bootstrap",
    "compare_models",
    "likelihood_ratio_test",
    "linear_combination",
    "logrank_test",
    "proportionality_test",
    "survival_contrast",
    "wald_test",
]
