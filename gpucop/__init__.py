"""Measure, test and model dependence from ranks (copulas), on the CPU or on a CUDA GPU."""

from gpucop import copulas, laws, results, weights
from gpucop._change_points.functions import change_point_test, change_points
from gpucop._core.config import config_context, set_config
from gpucop._engines.select import get_config
from gpucop._fitting.fit import fit_copula, select_copula
from gpucop._fitting.goodness import goodness_of_fit_test
from gpucop._hypotheses.conditional import conditional_independence_test
from gpucop._hypotheses.equality import equality_test
from gpucop._hypotheses.extreme_value import extreme_value_test
from gpucop._hypotheses.permutation import permutation_test
from gpucop._hypotheses.symmetry import symmetry_test
from gpucop._independence.baselines import likelihood_ratio_test, ljung_box_test
from gpucop._independence.subset_tests import (
    independence_test,
    rank_score_test,
    serial_independence_test,
)
from gpucop._independence.weighted_test import weighted_independence_test
from gpucop._inference.asymptotic import asymptotic
from gpucop._inference.compare import compare
from gpucop._inference.population import population_phi_square
from gpucop._inference.resampling import bootstrap, jackknife
from gpucop._inference.rolling import rolling
from gpucop._measures.chatterjee import chatterjee_xi
from gpucop._measures.corners import blomqvist_beta, tail_dependence
from gpucop._measures.distance_correlation import distance_correlation
from gpucop._measures.empirical_copula import empirical_copula
from gpucop._measures.hoeffding_d import hoeffding_d
from gpucop._measures.kendall_tau import kendall_tau
from gpucop._measures.linear import canonical_correlation, rv_coefficient
from gpucop._measures.phi_square import phi, phi_square
from gpucop._measures.pseudo_observations import pseudo_observations
from gpucop._measures.spearman_rho import spearman_rho
from gpucop._measures.vectors import vector_rho, vector_tau
from gpucop._pairwise.pairwise import pairwise
from gpucop._scenarios.joint import JointDistribution
from gpucop._scenarios.simulate import simulate
from gpucop._study.study import study
from gpucop._tcopula.fit import fit_t_copula
from gpucop._vines.fit import fit_vine

__version__ = "0.1.0"

__all__ = [
    "JointDistribution",
    "asymptotic",
    "blomqvist_beta",
    "bootstrap",
    "canonical_correlation",
    "change_point_test",
    "change_points",
    "chatterjee_xi",
    "compare",
    "conditional_independence_test",
    "config_context",
    "copulas",
    "distance_correlation",
    "empirical_copula",
    "equality_test",
    "extreme_value_test",
    "fit_copula",
    "fit_t_copula",
    "fit_vine",
    "get_config",
    "goodness_of_fit_test",
    "hoeffding_d",
    "independence_test",
    "jackknife",
    "kendall_tau",
    "laws",
    "likelihood_ratio_test",
    "ljung_box_test",
    "pairwise",
    "permutation_test",
    "phi",
    "phi_square",
    "population_phi_square",
    "pseudo_observations",
    "rank_score_test",
    "results",
    "rolling",
    "rv_coefficient",
    "select_copula",
    "serial_independence_test",
    "set_config",
    "simulate",
    "spearman_rho",
    "study",
    "symmetry_test",
    "tail_dependence",
    "vector_rho",
    "vector_tau",
    "weighted_independence_test",
    "weights",
]
