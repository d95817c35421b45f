"""The types of the results, for annotations and `isinstance`. The functions make them."""

from gpucop._change_points.results import ChangePoints, ChangePointTest
from gpucop._core.results import ConfidenceInterval, HypothesisTest, Result
from gpucop._fitting.bootstrap_result import FitEstimate
from gpucop._fitting.factors.result import FactorFit
from gpucop._fitting.goodness import GoodnessOfFitTest
from gpucop._fitting.model_batch import CopulaBatch
from gpucop._fitting.result import CopulaFit
from gpucop._fitting.selection import CopulaSelection
from gpucop._independence.null import NullTable
from gpucop._independence.results import AdaptiveTest, IndependenceTest, SubsetTest
from gpucop._inference.estimate import Estimate
from gpucop._inference.rolling import RollingEstimate
from gpucop._laws.named import LimitLaw
from gpucop._pairwise.result import PairwiseResult
from gpucop._scenarios.estimates import MonteCarloEstimate
from gpucop._scenarios.result import Simulation
from gpucop._study.result import StudyResult
from gpucop._tcopula.region import ConfidenceRegion
from gpucop._tcopula.result import TCopulaFit
from gpucop._vines.result import VineFit

__all__ = [
    "AdaptiveTest",
    "ChangePointTest",
    "ChangePoints",
    "ConfidenceInterval",
    "ConfidenceRegion",
    "CopulaBatch",
    "CopulaFit",
    "CopulaSelection",
    "Estimate",
    "FactorFit",
    "FitEstimate",
    "GoodnessOfFitTest",
    "HypothesisTest",
    "IndependenceTest",
    "LimitLaw",
    "MonteCarloEstimate",
    "NullTable",
    "PairwiseResult",
    "Result",
    "RollingEstimate",
    "Simulation",
    "StudyResult",
    "SubsetTest",
    "TCopulaFit",
    "VineFit",
]
