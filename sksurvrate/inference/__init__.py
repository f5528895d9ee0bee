"""The bootstrap and tests of hypotheses."""

from ._bootstrap import bootstrap
from ._result import BootstrapResult

__all__ = ["BootstrapResult", "bootstrap"]
