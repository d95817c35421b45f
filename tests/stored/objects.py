"""What users pickle, and what they read from it.

`form_1.pickle` holds these objects and their readings, as commit 9a7999f wrote them with
``python -m tests.stored.objects form_1.pickle``. Never write that file again.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import gpucop as g
from gpucop import copulas

ATTRIBUTES = """
    estimate standard_error replicates block_length index window step method statistic pvalue
    subsets labels subset_statistics subset_pvalues adjusted_pvalues weight_pvalues n_rows measure
    df correlation log_likelihood repaired tail_dependence mask n_resamples dim theta seed
"""


def experiment(size, rng, rho):
    return {"phi_square": g.phi_square(copulas.Gaussian(rho).sample(20, size, rng))}


def make():
    """The data, and the objects by name."""
    batch = copulas.StudentT(0.5, 4, dim=3).sample(120, size=2, rng=0)
    x = pd.DataFrame(batch[0], pd.bdate_range("2020-01-01", periods=120), list("abc"))
    seeded = {"n_resamples": 39, "rng": 0}
    models = [
        copulas.Independence(3),
        copulas.Comonotone(2),
        copulas.Gaussian(0.5),
        copulas.StudentT(0.5, 4),
        copulas.StudentT(0.3, 6, dim=3),
        copulas.Clayton(2, 3),
        copulas.Gumbel(2),
        copulas.Frank(-3),
        copulas.FGM(0.5),
        copulas.Mixture([copulas.Gaussian(0.5), copulas.Clayton(1)], [0.3, 0.7]),
        copulas.DVine(copulas.Clayton(1), 3),
    ]
    return batch, {
        "bootstrap": g.bootstrap(g.phi_square, x, **seeded),
        "bootstrap of a batch": g.bootstrap(g.phi, batch, block_length=3, **seeded),
        "jackknife": g.jackknife(g.phi_square, x),
        "asymptotic": g.asymptotic(g.vector_tau, x["a"], x[["b", "c"]]),
        "compare": g.compare(g.phi_square, x[:30], x[30:], **seeded),
        "test of an estimate": g.jackknife(g.phi_square, x).test(0.2),
        "population": g.population_phi_square(copulas.FGM(1)),
        "rolling": g.rolling(g.phi, x, window=60, step=20, inference=g.bootstrap, **seeded),
        "rolling of a batch": g.rolling(g.phi, batch, window=60, step=20, inference=g.jackknife),
        "permutations": g.independence_test(x, **seeded),
        "null table": g.independence_test(x, **seeded).null,
        "limit law": g.independence_test(batch, method="asymptotic"),
        "serial": g.serial_independence_test(x["a"], 2, **seeded),
        "scores": g.rank_score_test(x, **seeded),
        "weighted": g.weighted_independence_test(x, weight="tails", **seeded),
        "adaptive": g.weighted_independence_test(batch, weight="adaptive", **seeded),
        "likelihood ratio": g.likelihood_ratio_test(x),
        "pairwise": g.pairwise(x, "kendall"),
        "pairwise of a batch": g.pairwise(batch),
        "t pair": g.fit_t_copula(x[["a", "b"]]),
        "t pairs": g.fit_t_copula(batch[..., :2]),
        "t pair with ties": g.fit_t_copula(np.maximum(batch[0, :, :2], 0.5)),
        "t triple": g.fit_t_copula(x),
        "t region": g.fit_t_copula(x[["a", "b"]]).confidence_region(),
        "study": g.study(experiment, {"rho": [0, 0.5]}, n_repetitions=6, rng=0),
        "law": g.laws.subset(2),
        **{repr(model): model for model in models},
    }


def read(stored):
    """Plain values: the object's attributes, and what its methods give."""
    found = {name: getattr(stored, name) for name in ATTRIBUTES.split() if hasattr(stored, name)}
    is_wide_fit = hasattr(stored, "repaired") and stored.correlation.shape[-1] > 2
    if hasattr(stored, "confidence_interval") and not is_wide_fit:
        found["interval"] = tuple(stored.confidence_interval(0.9))
        if hasattr(stored, "test") and stored.method != "exact":
            found["test"] = tuple(stored.test(0.25))
    if hasattr(stored, "critical_values"):
        found["critical values"] = stored.critical_values(0.1)
    if hasattr(stored, "to_frame"):
        frame = stored.to_frame()
        found |= {f"frame, {name}": frame[name].tolist() for name in frame}
    if hasattr(stored, "sample"):
        found["sample"] = stored.sample(5, rng=0)
        found["cdf"] = stored.cdf([0.4, 0.7, 1][: stored.dim])
    if hasattr(stored, "isf"):
        found["isf"] = stored.isf(0.05)
    return found


if __name__ == "__main__":
    data, objects = make()
    readings = {name: read(stored) for name, stored in objects.items()}
    Path(sys.argv[1]).write_bytes(pickle.dumps((data, objects, readings)))
