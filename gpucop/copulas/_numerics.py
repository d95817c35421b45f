"""Elementary functions in forms that neither overflow nor cancel, for any array namespace."""

from gpucop._core.arrays import Array, clip, namespace_of

# exp(-NEGLIGIBLE) vanishes beside 1, and exp(LARGEST_EXPONENT) is still finite.
NEGLIGIBLE = 40.0
LARGEST_EXPONENT = 700.0
TINY = 1e-300


def inside_unit_interval(u: Array) -> Array:
    return clip(u, TINY, 1 - 2.0**-53)


def capped_exp(x: Array) -> Array:
    return namespace_of(x).exp(clip(x, -LARGEST_EXPONENT, LARGEST_EXPONENT))


def log1p_exp(x: Array) -> Array:
    """log(1 + exp(x))"""
    # NumPy's logaddexp is not vectorised, and would slow the Clayton sampler by a seventh.
    xp = namespace_of(x)
    return xp.maximum(xp.log1p(capped_exp(x)), x)


def log_expm1(x: Array) -> Array:
    """log(exp(x) - 1), for x ≥ 0."""
    xp = namespace_of(x)
    return x + xp.log(xp.maximum(-xp.expm1(-x), TINY))


def log1m_exp(x: Array) -> Array:
    """log(1 - exp(-x)), for x ≥ 0."""
    xp = namespace_of(x)
    near = xp.log(xp.maximum(-xp.expm1(-x), TINY))
    return xp.where(x < 1, near, xp.log1p(-capped_exp(-xp.maximum(x, 1.0))))
