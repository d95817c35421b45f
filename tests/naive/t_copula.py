import numpy as np
from scipy import integrate, stats

from tests.optional import optional

mpmath = optional("mpmath")


def log_likelihood(x, correlation, df):
    u = stats.rankdata(x, axis=0) / (len(x) + 1)
    if np.isinf(df):
        margin, joint = stats.norm(), stats.multivariate_normal(cov=correlation)
    else:
        margin, joint = stats.t(df), stats.multivariate_t(shape=correlation, df=df)
    t = margin.ppf(u)
    return joint.logpdf(t).sum() - margin.logpdf(t).sum()


def kendall_rho(x):
    return np.sin(np.pi / 2 * stats.kendalltau(*x.T).statistic)


def precise_score(u, v, rho, df):
    """The derivative of the log density in df, in arithmetic of 50 digits."""

    def quantile(p, nu):
        tail = min(mpmath.mpf(p), 1 - mpmath.mpf(p))

        def excess(log_size):
            ratio = nu / (nu + mpmath.exp(2 * log_size))
            return mpmath.log(mpmath.betainc(nu / 2, 0.5, 0, ratio, regularized=True) / 2 / tail)

        start = np.log(-stats.t.ppf(float(tail), float(nu)))
        return np.sign(p - 0.5) * mpmath.exp(mpmath.findroot(excess, (start, start + 1e-6)))

    def log_density(nu):
        x, y, r = quantile(u, nu), quantile(v, nu), mpmath.mpf(rho)
        form = (x * x - 2 * r * x * y + y * y) / (1 - r * r)
        gammas = (
            mpmath.loggamma(nu / 2 + 1)
            + mpmath.loggamma(nu / 2)
            - 2 * mpmath.loggamma((nu + 1) / 2)
        )
        margins = mpmath.log1p(x * x / nu) + mpmath.log1p(y * y / nu)
        return gammas - (nu + 2) / 2 * mpmath.log1p(form / nu) + (nu + 1) / 2 * margins

    with mpmath.workdps(50):
        step = mpmath.mpf(df) / 10**12
        return float((log_density(df + step) - log_density(df - step)) / (2 * step))


def jackknife_sample(x, score):
    """Z_i and ρ_i by really deleting each row. ``score(u, rho)`` takes ``(n, 2)`` probabilities."""

    def total(rows):
        return score(stats.rankdata(rows, axis=0) / (len(rows) + 1), kendall_rho(rows)).sum()

    deleted = [np.delete(x, i, axis=0) for i in range(len(x))]
    return total(x) - np.array([*map(total, deleted)]), np.array([*map(kendall_rho, deleted)])


def censored_ends(column):
    """``(2, n)``: an untied value is a point, and a tie group an interval."""
    n, below, at_most = (
        len(column),
        stats.rankdata(column, "min") - 1,
        stats.rankdata(column, "max"),
    )
    return np.where(at_most - below > 1, [below / n, at_most / n], at_most / (n + 1))


def censored_log_likelihood(first, second, rho, df):
    """Of one row with these ends, by integrating the density of the copula numerically."""
    margin = stats.t(df)

    def conditional(u, ends):
        x = margin.ppf(u)
        scale = np.sqrt((1 - rho**2) * (1 + x * x / df) / (1 + 1 / df))
        z = (margin.ppf(ends) - rho * x) / scale
        law = stats.t(df + 1)
        return -np.diff(law.sf(z))[0] if z[0] > 0 else np.diff(law.cdf(z))[0]

    (a, b), (c, d) = sorted([tuple(first), tuple(second)], key=lambda ends: ends[1] - ends[0])
    if c == d:
        t, matrix = margin.ppf([a, c]), [[1, rho], [rho, 1]]
        joint = stats.multivariate_t(shape=matrix, df=df)
        return joint.logpdf(t) - margin.logpdf(t).sum()
    if a == b:
        return np.log(conditional(a, [c, d]) / (d - c))
    mass = integrate.quad(conditional, a, b, args=([c, d],), epsabs=0, epsrel=1e-8)[0]
    return np.log(mass / (b - a) / (d - c))


def pair_log_likelihood(x, rho, df):
    ends = np.vstack([censored_ends(column) for column in x.T])
    rows, counts = np.unique(ends, axis=1, return_counts=True)
    return counts @ [censored_log_likelihood(row[:2], row[2:], rho, df) for row in rows.T]
