"""Measure and test dependence from ranks, on the CPU or on a CUDA GPU."""

from gpucop._core.config import config_context, get_config, set_config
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
    "jackknife",
    "phi",
    "phi_square",
    "pseudo_observations",
    "rolling",
    "set_config",
]
