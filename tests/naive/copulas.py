"""The copulas as printed, in enough digits that nothing overflows or cancels."""

import itertools

import numpy as np
from scipy import stats

from tests.optional import optional

mpmath = optional("mpmath")


def formula(family, theta, u):
    if family == "Clayton":
        return max(sum(v**-theta for v in u) - len(u) + 1, 0) ** (-1 / theta)
    if family == "Gumbel":
        return mpmath.exp(-(sum((-mpmath.log(v)) ** theta for v in u) ** (1 / theta)))
    product = mpmath.fprod(mpmath.expm1(-theta * v) for v in u)
    return -mpmath.log1p(product / mpmath.expm1(-theta) ** (len(u) - 1)) / theta


def archimedean_cdf(family, theta, point):
    with mpmath.workdps(1000):
        return float(formula(family, mpmath.mpf(theta), [mpmath.mpf(float(v)) for v in point]))


def _mixed_derivative(family, theta, point, order):
    """In the first `order` variables, as a tiny box's mass over its volume."""
    u, step, total = [mpmath.mpf(float(v)) for v in point], mpmath.mpf(10) ** -30, 0
    for signs in itertools.product((-1, 1), repeat=order):
        moved = [v + sign * step for v, sign in itertools.zip_longest(u, signs, fillvalue=0)]
        total += mpmath.fprod(signs) * formula(family, mpmath.mpf(theta), moved)
    return total / (2 * step) ** order


def archimedean_logpdf(family, theta, point):
    with mpmath.workdps(1500):
        return float(mpmath.log(_mixed_derivative(family, theta, point, len(point))))


def archimedean_last_level(family, theta, point):
    """The last variable's distribution function, given the others."""
    with mpmath.workdps(1500):
        joint, given = (
            _mixed_derivative(family, theta, u, len(point) - 1) for u in (point, [*point[:-1], 1])
        )
        return float(joint / given)


def generator_logpdf(family, theta, point):
    """In many dimensions: from the generator's derivative of order d, mostly as a series."""
    with mpmath.workdps(400):
        theta, u, d = mpmath.mpf(theta), [mpmath.mpf(float(v)) for v in point], len(point)
        if family == "Frank":
            z = mpmath.fprod(-mpmath.expm1(-theta * v) for v in u) / (-mpmath.expm1(-theta)) ** (
                d - 1
            )
            derivative = mpmath.fsum(k ** (d - 1) * z**k for k in range(1, 3000)) / theta
            slopes = [theta / mpmath.expm1(theta * v) for v in u]
        elif family == "Gumbel":
            t = sum((-mpmath.log(v)) ** theta for v in u)
            terms = (
                (-1) ** k * mpmath.ff(k / theta, d) * t ** (k / theta - d) / mpmath.factorial(k)
                for k in range(600)
            )
            derivative = abs(mpmath.fsum(terms))
            slopes = [theta * (-mpmath.log(v)) ** (theta - 1) / v for v in u]
        else:
            t = sum(v**-theta - 1 for v in u)
            derivative = mpmath.rf(1 / theta, d) * (1 + t) ** (-1 / theta - d)
            slopes = [theta * v ** (-theta - 1) for v in u]
        return float(mpmath.log(derivative * mpmath.fprod(slopes)))


def elliptical_logpdf(correlation, df, u):
    margin = stats.norm() if np.isinf(df) else stats.t(df)
    x = margin.ppf(u)
    return stats.multivariate_t(shape=correlation, df=df).logpdf(x) - margin.logpdf(x).sum(axis=-1)
