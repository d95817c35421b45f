"""The Archimedean copulas as printed, in enough digits that nothing overflows or cancels."""

import mpmath


def archimedean_cdf(family, theta, point):
    with mpmath.workdps(1000):
        theta, u = mpmath.mpf(theta), [mpmath.mpf(float(value)) for value in point]
        if family == "Clayton":
            return float(max(sum(v**-theta for v in u) - len(u) + 1, 0) ** (-1 / theta))
        if family == "Gumbel":
            return float(mpmath.exp(-(sum((-mpmath.log(v)) ** theta for v in u) ** (1 / theta))))
        product = mpmath.fprod(mpmath.expm1(-theta * v) for v in u)
        return float(-mpmath.log1p(product / mpmath.expm1(-theta) ** (len(u) - 1)) / theta)
