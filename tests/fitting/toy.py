"""A family with two parameters that is not exchangeable, from the least that a record needs.

With x = -log u and y = -log v, it is ``exp(-A)`` for ``A = (1 - ψ) x + ((ψx)^θ + y^θ)^(1/θ)``.
"""

from gpucop._engines.tracing.graph import exp, log
from gpucop.copulas._numerics import Unit, log1p_exp
from gpucop.copulas._pairs.record import LOG, PairFamily, Parameter


def exponent(u, v, theta, psi):
    """A, its slopes in x and in y, and its mixed derivative with the other sign."""
    x = u.minus_log()
    first, second = log(psi * x), log(v.minus_log())
    log_norm = second + log1p_exp(theta * (first - second)) / theta
    p, q = (exp((theta - 1) * (part - log_norm)) for part in (first, second))
    mixed = (theta - 1) * psi * p * q * exp(-log_norm)
    return (1 - psi) * x + exp(log_norm), 1 - psi + psi * p, q, mixed


def log_density(u, v, *parameters):
    a, by_x, by_y, mixed = exponent(u, v, *parameters)
    return u.minus_log() + v.minus_log() - a + log(by_x * by_y + mixed)


def given_first(u, v, *parameters):
    a, by_x, _, _ = exponent(u, v, *parameters)
    return Unit.from_log(u.minus_log() - a + log(by_x))


def given_second(u, v, *parameters):
    a, _, by_y, _ = exponent(u, v, *parameters)
    return Unit.from_log(v.minus_log() - a + log(by_y))


TOY = PairFamily(
    name="toy",
    parameters=(Parameter("theta", (1, 20), LOG, independent_at=1), Parameter("psi", (0.1, 1))),
    log_density=log_density,
    cdf=lambda *arguments: exp(-exponent(*arguments)[0]),
    given_first=given_first,
    given_second=given_second,
)
