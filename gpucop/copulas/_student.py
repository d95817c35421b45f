"""The t law and its chi-square mixing variable, tabulated once for each df.

SciPy's functions take a microsecond a value, overflow at small df, and are partly missing in CuPy.
A t value stands here as the angle ``asinh(t / √df)``, in which its far tail is exponential.
"""

import functools
import math

import numpy as np

from gpucop._core.arrays import Array, HostArray, clip
from gpucop._engines import Engine
from gpucop.copulas._numerics import NEGLIGIBLE
from gpucop.copulas._piecewise import Piecewise

_PIECES = 160
# Past this angle the logarithm of the tail is a straight line to all digits.
_STRAIGHT_ANGLE = 20.0
# Tails are tabulated down to about exp(-_DEEPEST), far below any uniform of 53 bits.
_DEEPEST = 75.0


@functools.lru_cache(maxsize=64)
def student_law(df: float) -> "StudentLaw":
    """One whose tables later chunks can use too."""
    return StudentLaw(df)


class StudentLaw:
    def __init__(self, df: float) -> None:
        self._df = df

    def log_chi_square(self, engine: Engine, p: Array) -> Array:
        """The logarithm of the chi-square quantile."""
        return self._log_chi_square(engine, engine.xp.log(p / (1 - p)))

    def cdf(self, engine: Engine, angle: Array) -> Array:
        xp = engine.xp
        tail = xp.exp(self._log_tail(engine, xp.abs(angle)))
        return xp.where(angle < 0, tail, 1 - tail)

    def angle(self, engine: Engine, p: Array) -> Array:
        """The inverse of `cdf`."""
        xp = engine.xp
        depth = clip(-xp.log(2 * xp.minimum(p, 1 - p)), 0.0, _DEEPEST)
        return xp.sign(p - 0.5) * self._angle(engine, xp.log1p(depth / min(self._df, 1)))

    @functools.cached_property
    def _log_chi_square(self) -> Piecewise:
        from scipy import special

        shape = self._df / 2

        def at(logit: HostArray) -> HostArray:
            leading = (special.log_expit(logit) + math.lgamma(shape + 1)) / shape
            gamma, is_low = np.empty_like(logit), logit < 0
            gamma[is_low] = special.gammaincinv(shape, special.expit(logit[is_low]))
            gamma[~is_low] = special.gammainccinv(shape, special.expit(-logit[~is_low]))
            exact = np.log(gamma, where=leading > -NEGLIGIBLE, out=leading)
            return np.asarray(exact + math.log(2))

        return Piecewise(at, -38, 38, _PIECES)

    @functools.cached_property
    def _log_tail(self) -> Piecewise:
        from scipy import special

        def at(angle: HostArray) -> HostArray:
            central = special.betaincc(0.5, self._df / 2, np.tanh(angle) ** 2)
            far = special.betainc(self._df / 2, 0.5, np.cosh(angle) ** -2)
            return np.asarray(np.log(np.where(angle < 1, central, far) / 2))

        deepest = math.acosh(math.exp(min(_DEEPEST / self._df, _STRAIGHT_ANGLE)))
        return Piecewise(at, 0, deepest, _PIECES)

    @functools.cached_property
    def _angle(self) -> Piecewise:
        from scipy import special

        df, unit = self._df, min(self._df, 1)

        def at(stretched: HostArray) -> HostArray:
            depth = unit * np.expm1(stretched)
            straight = math.log(2) + (depth - math.log(df / 2) - special.betaln(df / 2, 0.5)) / df
            central = special.betainccinv(0.5, df / 2, np.exp(-depth))
            far = special.betaincinv(df / 2, 0.5, np.exp(-depth))
            with np.errstate(divide="ignore"):
                bent = np.where(far > 0.5, np.arctanh(np.sqrt(central)), np.arccosh(far**-0.5))
            return np.asarray(np.where(straight > _STRAIGHT_ANGLE, straight, bent))

        return Piecewise(at, 0, math.log1p(_DEEPEST / unit), _PIECES)
