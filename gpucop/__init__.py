"""Measure and test dependence from ranks, on the CPU or on a CUDA GPU."""

from gpucop import laws, weights
from gpucop._core.config import config_context, get_config, set_config
from gpucop._independence.baselines import likelihood_ratio_test, ljung_box_test
from gpucop._independence.subset_tests import (
    independence_test,
    rank_score_test,
    serial_independence_test,
)
from gpucop._independence.weighted_test import weighted_independence_test
from gpucop._inference.resampling import bootstrap, compare, jackknife
from gpucop._inference.rolling import rolling
from gpucop._measures.phi_square import phi, phi_square
from gpucop._measures.pseudo_observations import pseudo_observations

__version__ = "0.1.0"

__all__ = [
    "bootstrap",
    "compare",
    "config_context",
    "get_config",
    "independence_test",
    "jackknife",
    "laws",
    "likelihood_ratio_test",
    "ljung_box_test",
    "phi",
    "phi_square",
    "pseudo_observations",
    "rank_score_test",
    "rolling",
    "serial_independence_test",
    "set_config",
    "weighted_independence_test",
    "weights",
]
