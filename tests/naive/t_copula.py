import mpmath
import numpy as np
from scipy import stats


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
