"""The bootstrap and tests of hypotheses."""

from ._bootstrap import bootstrap
from ._comparison import LikelihoodRatioResult, compare_models, likelihood_ratio_test
from ._proportionality import proportionality_test
from ._result import BootstrapResult

__all__ = [
    "BootstrapResult",
    "LikelihoodRatioResult",
    "bootstrap",
    "compare_models",
    "likelihood_ratio_test",
    "proportionality_test",
]
