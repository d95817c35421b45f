"""The copulas as printed, in enough digits that nothing overflows or cancels."""

import functools
import itertools

import numpy as np
from scipy import stats

from tests.optional import optional

mpmath = optional("mpmath")


def bivariate_formula(family, u, v, theta, *others):
    """log1p and expm1 stand for 1 - (1 - x), where x can be as small as 1e-10000."""
    log1p, expm1, x, y = mpmath.log1p, mpmath.expm1, -mpmath.log(u), -mpmath.log(v)
    if family == "Tawn":
        psi1, psi2, theta = theta, *others
        norm = ((psi1 * x) ** theta + (psi2 * y) ** theta) ** (1 / theta)
        return mpmath.exp(-(1 - psi1) * x - (1 - psi2) * y - norm)
    if family == "Galambos":
        return u * v * mpmath.exp((x**-theta + y**-theta) ** (-1 / theta))
    if family == "HuslerReiss":
        first, second = (1 / theta + theta * mpmath.log(ratio) / 2 for ratio in (x / y, y / x))
        return mpmath.exp(-x * mpmath.ncdf(first) - y * mpmath.ncdf(second))
    if family == "Plackett":
        linear = 1 + (theta - 1) * (u + v)
        return (linear - mpmath.sqrt(linear**2 - 4 * theta * (theta - 1) * u * v)) / (2 * theta - 2)
    delta, a, b = (*others, 1)[0], (1 - u) ** theta, (1 - v) ** theta
    if family == "BB1":
        norm = ((u**-theta - 1) ** delta + (v**-theta - 1) ** delta) ** (1 / delta)
        return (1 + norm) ** (-1 / theta)
    if family == "BB6":
        norm = ((-log1p(-a)) ** delta + (-log1p(-b)) ** delta) ** (1 / delta)
        return 1 - (-expm1(-norm)) ** (1 / theta)
    if family == "BB7":
        total = expm1(-delta * log1p(-a)) + expm1(-delta * log1p(-b))
        return 1 - (-expm1(-log1p(total) / delta)) ** (1 / theta)
    # BB8, of which Joe's copula has δ = 1.
    a, b, c = ((1 - delta * point) ** theta for point in (u, v, 1))
    return (1 - ((a + b - a * b - c) / (1 - c)) ** (1 / theta)) / delta


def formula(family, theta, u, *others):
    if family not in ("Clayton", "Gumbel", "Frank"):
        return bivariate_formula(family, *u, theta, *others)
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


def student_cdf(x, eta):
    if eta == 0:
        return mpmath.ncdf(x)
    df = 1 / mpmath.mpf(eta)
    tail = mpmath.betainc(df / 2, 0.5, 0, df / (df + x * x), regularized=True) / 2
    return tail if x < 0 else 1 - tail


def student_log_density(x, eta, d=1):
    """That of d uncorrelated variables, at a distance x from their centre."""
    if eta == 0:
        return -(x * x + d * mpmath.log(2 * mpmath.pi)) / 2
    df = 1 / mpmath.mpf(eta)
    scale = mpmath.loggamma((df + d) / 2) - mpmath.loggamma(df / 2)
    return scale - d * mpmath.log(df * mpmath.pi) / 2 - (df + d) * mpmath.log1p(x * x / df) / 2


@functools.cache
def student_quantile(u, eta, _digits):
    if u > 0.5:
        return -student_quantile(1 - u, eta, _digits)
    x = mpmath.mpf(stats.t.ppf(float(u), float(1 / eta) if eta else np.inf))
    for _ in range(6):
        x -= (student_cdf(x, eta) - u) / mpmath.exp(student_log_density(x, eta))
    return x


def elliptical_log_density(u, v, rho, eta=0):
    x, y = (student_quantile(point, eta, mpmath.mp.dps) for point in (u, v))
    distance = mpmath.sqrt((x * x - 2 * rho * x * y + y * y) / (1 - rho * rho))
    joint = student_log_density(distance, eta, 2) - mpmath.log(1 - rho * rho) / 2
    return joint - student_log_density(x, eta) - student_log_density(y, eta)


def elliptical_pair(u, v, rho, eta=0):
    """C, log c, and each h-function with its complement. C is Plackett's integral in ρ."""
    x, y = (student_quantile(point, eta, mpmath.mp.dps) for point in (u, v))
    sign = -1 if rho < 0 else 1

    def slope(angle):
        form = ((x - sign * y) / mpmath.sin(angle)) ** 2 + sign * x * y / mpmath.cos(angle / 2) ** 2
        return (1 + eta * form) * mpmath.exp(student_log_density(mpmath.sqrt(form), eta, 2))

    def levels(given, other):
        z = (other - rho * given) * mpmath.sqrt((1 + eta) / (1 + eta * given**2) / (1 - rho * rho))
        return [student_cdf(side, eta / (1 + eta)) for side in (z, -z)]

    # The quadrature's tolerance is absolute, so the integrand is scaled up.
    scale = min(u, v, 1 - u, 1 - v)
    change = scale * mpmath.quad(lambda angle: slope(angle) / scale, [0, mpmath.acos(abs(rho))])
    cdf = (max(u + v - 1, 0) if rho < 0 else min(u, v)) - sign * change
    return [cdf, elliptical_log_density(u, v, rho, eta), *levels(x, y), *levels(y, x)]
