"""What users pickle, and what they read from it.

Each file of `FIXTURES` holds objects and their readings, as ``python -m tests.stored.objects FILE``
wrote them: `form_1.pickle` at commit 9a7999f, `form_2.pickle` at commit 1dd9602, and the third at
the commit between them that added it. Never write any of them again.
"""

import contextlib
import pickle
import sys
from pathlib import Path

import numpy as np

import gpucop as g
from gpucop import copulas
from tests.optional import optional

pd = optional("pandas")

ATTRIBUTES = """
    estimate standard_error replicates block_length index window step method statistic pvalue
    subsets labels subset_statistics subset_pvalues adjusted_pvalues weight_pvalues n_rows measure
    df correlation log_likelihood repaired tail_dependence mask n_resamples dim theta seed
    family parameters aic best location label before after path locations pvalues taus low high
"""


def experiment(size, rng, rho):
    return {"phi_square": g.phi_square(copulas.Gaussian(rho).sample(20, size, rng))}


def make_first():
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


def make_fits_and_series():
    """The classes and the options that commit 9a7999f does not have."""
    batch = copulas.StudentT(0.5, 3, dim=3).sample(150, size=2, rng=0)
    x = pd.DataFrame(batch[0], pd.bdate_range("2020-01-01", periods=150), list("abc"))
    changing = np.vstack([copulas.Gaussian(rho).sample(100, rng=0) for rho in (-0.5, 0.8)])
    seeded, series = {"n_resamples": 39, "rng": 0}, {"time_series": True}
    return batch, {
        "fit": g.fit_copula(x, "t"),
        "fit of a batch": g.fit_copula(batch, "survival_clayton", method="kendall"),
        "fit with ties": g.fit_copula(np.maximum(x, 0.6), "gumbel"),
        "fit of a series": g.fit_copula(x, "frank", **series),
        "selection": g.select_copula(x),
        "selection of a batch": g.select_copula(batch, ["gaussian", "gumbel"]),
        "goodness of fit": g.goodness_of_fit_test(x, "gumbel", **seeded),
        "change": g.change_point_test(x, **seeded),
        "change in a batch": g.change_point_test(batch, statistic="copula", **seeded),
        "changes": g.change_points(changing, **seeded),
        "jackknife of a series": g.jackknife(g.kendall_tau, x, **series),
        "asymptotic phi": g.asymptotic(g.phi, x),
        "shifts": g.independence_test(x, **seeded, **series),
        "pairwise against y": g.pairwise(x[["a"]], "kendall", y=x[["b", "c"]], **series),
        "t pair of a series": g.fit_t_copula(x[["a", "b"]], **series),
        "survival": copulas.Survival(copulas.Clayton(2)),
    }


def make_second():
    """Every class of result and of model that commit 1dd9602 has."""
    batch, objects = make_first()
    x = pd.DataFrame(batch[0], columns=list("abc"))
    objects |= make_fits_and_series()[1]
    objects |= {f"{name} fit": g.fit_copula(x, name) for name in ("gaussian", "clayton", "frank")}
    objects |= {f"model of the {name}": objects[name].copula for name in ("fit", "t triple")}
    return batch, objects | {
        "interval": objects["bootstrap"].confidence_interval(),
        "tail dependence": g.bootstrap(g.tail_dependence, x, k=30, n_resamples=39, rng=0),
        "own measure": g.bootstrap(mean_product, x, n_resamples=39, rng=0),
        "t fit with ties": g.fit_copula(np.maximum(x, 0.6), "t"),
        "goodness of fit with ties": g.goodness_of_fit_test(x.round(1), "t", n_resamples=9, rng=0),
        "survival Gumbel": copulas.Survival(copulas.Gumbel(1.5, dim=3)),
        "vine of t pairs": copulas.DVine(copulas.StudentT(0.4, 5), 3),
    }


def mean_product(x):
    return x.prod(axis=-1).mean(axis=-1)


FIXTURES = {
    "form_1.pickle": make_first,
    "form_1_fits_and_series.pickle": make_fits_and_series,
    "form_2.pickle": make_second,
}


def read(stored):
    """Plain values: the object's attributes, and what its methods give."""
    found = {name: getattr(stored, name) for name in ATTRIBUTES.split() if hasattr(stored, name)}
    found = {name: value for name, value in found.items() if not callable(value)}
    is_wide_fit = hasattr(type(stored), "confidence_region") and stored.correlation.shape[-1] > 2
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
        for method in ("sf", "logpdf", "rosenblatt"):
            # Some models have no density, and refuse.
            with contextlib.suppress(AttributeError, NotImplementedError, ValueError):
                found[method] = getattr(stored, method)([0.4, 0.7, 0.2][: stored.dim])
    if hasattr(stored, "isf"):
        found["isf"] = stored.isf(0.05)
    return found


if __name__ == "__main__":
    data, objects = FIXTURES[Path(sys.argv[1]).name]()
    readings = {name: read(stored) for name, stored in objects.items()}
    Path(sys.argv[1]).write_bytes(pickle.dumps((data, objects, readings)))
