"""exp, log and their kin on explicit vectors, written as LLVM instructions with no branch.

NumPy and libm take these one number at a time on most CPUs, and five to ten times as long. Each
function here is within 3 units of the last place, also where its argument or its value is
subnormal. NaN gives NaN, and infinities, zeros and negative numbers give what NumPy gives, except
that a zero result may lose its sign.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from gpucop._engines.cpu.toolkit.simd import call_intrinsic

Value = Any

# log 2 in two parts. The first has so few bits that its product with any exponent is exact.
_LOG_2_HIGH, _LOG_2_LOW = float.fromhex("0x1.62e42fep-1"), 1.8206359985041462e-09
# Adding this rounds a number to an integer, which the low bits then hold plus the exponent's bias.
_ROUNDER = 1.5 * 2**52 + 1023
_SQRT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))
_SMALLEST_NORMAL = 2.0**-1022
# Taylor's series of (e^r - 1 - r) / r², of (2 atanh s - 2s) / s³ in s², and of sin(πx) / x in x².
_EXP_SERIES = [1 / math.factorial(k) for k in range(2, 14)]
_ATANH_SERIES = [2 / (2 * k + 1) for k in range(1, 11)]
_SINE_SERIES = [(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11)]


class VectorMath:
    """Writes operations on vectors of so many float64 `lanes` into the function being built."""

    def __init__(self, builder: Any, lanes: int) -> None:
        self._builder = builder
        self.reals = ir.VectorType(ir.DoubleType(), lanes)
        self._words = ir.VectorType(ir.IntType(64), lanes)

    def operations(self) -> dict[str, Callable[..., Value]]:
        """The operations of a traced formula, by their names."""
        builder, functions = self._builder, (self.exp, self.expm1, self.log, self.log1p, self.sinpi)
        return {function.__name__: function for function in functions} | {
            "constant": self.constant,
            "add": builder.fadd,
            "multiply": builder.fmul,
            "multiply_add": self._multiply_add,
            "negative": builder.fneg,
            "reciprocal": lambda x: builder.fdiv(self.constant(1), x),
            "less": lambda x, y: builder.fcmp_ordered("<", x, y),
            "where": builder.select,
            "sqrt": lambda x: self._call("sqrt", x),
            "floor": lambda x: self._call("floor", x),
        }

    def constant(self, value: float) -> Value:
        return ir.Constant(self.reals, [float(value)] * self.reals.count)

    def exp(self, x: Value) -> Value:
        """``2^k e^r``. 2^k is applied in two halves, since it may itself be out of range."""
        builder, (k, growth) = self._builder, self._reduced(x, lowest=-746)
        half = self._multiply_add(k, self.constant(0.5), self.constant(_ROUNDER))
        other_half = builder.fadd(
            builder.fsub(k, self._minus(half, _ROUNDER)), self.constant(_ROUNDER)
        )
        scale = self._power_of_two(half)
        return builder.fmul(
            self._multiply_add(scale, growth, scale), self._power_of_two(other_half)
        )

    def expm1(self, x: Value) -> Value:
        """``2^k (e^r - 1) + (2^k - 1)``, formed at half its size, so that 2^1024 is not needed."""
        builder, (k, growth) = self._builder, self._reduced(x, lowest=-40)
        scale = self._power_of_two(builder.fadd(k, self.constant(_ROUNDER - 1)))
        half = self._multiply_add(scale, growth, self._minus(scale, 0.5))
        return builder.fadd(half, half)

    def log(self, x: Value) -> Value:
        is_subnormal = self._compare("<", x, _SMALLEST_NORMAL)
        scaled = self._builder.select(is_subnormal, self._times(x, 2.0**54), x)
        k, fraction = self._exponent_and_fraction(scaled)
        return self._logarithm(
            x, self._builder.select(is_subnormal, self._minus(k, 54), k), fraction
        )

    def log1p(self, x: Value) -> Value:
        """``log(1 + x)``.

        Near 0 the fraction is x itself, and elsewhere rounding 1 + x is harmless.
        """
        whole = self._builder.fadd(x, self.constant(1))
        k, fraction = self._exponent_and_fraction(whole)
        return self._logarithm(
            whole, k, self._builder.select(self._compare("==", k, 0), x, fraction)
        )

    def sinpi(self, x: Value) -> Value:
        builder = self._builder
        x = builder.select(self._compare(">", x, 0.5), builder.fsub(self.constant(1), x), x)
        return builder.fmul(x, self._polynomial(builder.fmul(x, x), _SINE_SERIES))

    def _reduced(self, x: Value, lowest: float) -> tuple[Value, Value]:
        """Return k and ``e^r - 1``, for ``x = k log 2 + r`` with a whole k and |r| ≤ (log 2) / 2.

        Beyond `lowest` and 710 the results no longer change, so x is held within them.
        """
        builder = self._builder
        x = builder.select(self._compare("<", x, lowest), self.constant(lowest), x)
        x = builder.select(self._compare(">", x, 710), self.constant(710), x)
        rounded = self._multiply_add(x, self.constant(1 / math.log(2)), self.constant(_ROUNDER))
        k = self._minus(rounded, _ROUNDER)
        r = self._multiply_add(k, self.constant(-_LOG_2_HIGH), x)
        r = self._multiply_add(k, self.constant(-_LOG_2_LOW), r)
        return k, self._multiply_add(builder.fmul(r, r), self._polynomial(r, _EXP_SERIES), r)

    def _power_of_two(self, rounded: Value) -> Value:
        """2^k, from k + `_ROUNDER`: its low bits are shifted into the exponent."""
        bits = self._builder.shl(self._builder.bitcast(rounded, self._words), self._word(52))
        return self._builder.bitcast(bits, self.reals)

    def _exponent_and_fraction(self, x: Value) -> tuple[Value, Value]:
        """Return k and f, for a normal ``x = 2^k (1 + f)`` with 1 + f within [√½, √2)."""
        builder, bits = self._builder, self._builder.bitcast(x, self._words)
        moved = builder.add(bits, self._word((1023 << 52) - _SQRT_HALF_BITS))
        # AVX2 cannot convert 64-bit integers, so the exponent is laid into the mantissa of 2^52.
        exponent = builder.or_(builder.lshr(moved, self._word(52)), self._word(1075 << 52))
        mantissa = builder.add(
            builder.and_(moved, self._word(2**52 - 1)), self._word(_SQRT_HALF_BITS)
        )
        k, whole = (builder.bitcast(part, self.reals) for part in (exponent, mantissa))
        return self._minus(k, 2.0**52 + 1023), self._minus(whole, 1)

    def _logarithm(self, x: Value, k: Value, fraction: Value) -> Value:
        """``k log 2 + 2 atanh s`` at ``s = f / (2 + f)``, in which 2s is written as f - sf."""
        builder = self._builder
        s = builder.fdiv(fraction, builder.fadd(fraction, self.constant(2)))
        square = builder.fmul(s, s)
        series = self._multiply_add(
            square, self._polynomial(square, _ATANH_SERIES), builder.fneg(fraction)
        )
        small = self._multiply_add(s, series, self._times(k, _LOG_2_LOW))
        value = self._multiply_add(k, self.constant(_LOG_2_HIGH), builder.fadd(fraction, small))
        value = builder.select(self._compare("<", x, math.inf), value, x)
        edge = builder.select(self._compare("==", x, 0), *map(self.constant, (-math.inf, math.nan)))
        return builder.select(self._compare(">", x, 0), value, edge)

    def _polynomial(self, x: Value, coefficients: Sequence[float]) -> Value:
        """Horner's rule on the even and the odd powers side by side, which halves its chain."""
        square, halves = self._builder.fmul(x, x), []
        for alternate in (coefficients[::2], coefficients[1::2]):
            halves.append(self.constant(alternate[-1]))
            for coefficient in alternate[-2::-1]:
                halves[-1] = self._multiply_add(halves[-1], square, self.constant(coefficient))
        return self._multiply_add(halves[1], x, halves[0])

    def _call(self, name: str, *operands: Value) -> Value:
        name = f"llvm.{name}.v{self.reals.count}f64"
        return call_intrinsic(self._builder, name, self.reals, list(operands))

    def _multiply_add(self, x: Value, y: Value, z: Value) -> Value:
        return self._call("fmuladd", x, y, z)

    def _minus(self, x: Value, number: float) -> Value:
        return self._builder.fsub(x, self.constant(number))

    def _times(self, x: Value, number: float) -> Value:
        return self._builder.fmul(x, self.constant(number))

    def _compare(self, comparison: str, x: Value, number: float) -> Value:
        return self._builder.fcmp_ordered(comparison, x, self.constant(number))

    def _word(self, value: int) -> Value:
        return ir.Constant(self._words, [value] * self._words.count)
