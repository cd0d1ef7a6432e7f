"""The paper's five enhancements. They use only msbirth's public API, as anyone's plugin would."""

from msbirth_enhancements.gate import Gate
from msbirth_enhancements.memoize import Memoize
from msbirth_enhancements.preprune import Preprune
from msbirth_enhancements.prune_cap import PruneCap
from msbirth_enhancements.skip_missed import SkipMissed

__all__ = ["Gate", "Memoize", "Preprune", "PruneCap", "SkipMissed"]
