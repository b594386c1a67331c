"""The normal distribution function and its inverse, as loops without branches or calls.

That lets the compiler vectorise them, which it cannot do around the C library's exp and log.
The polynomials interpolate SciPy's functions at Chebyshev points, so there is no table to keep.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft, special

from .._input._checks import Floats
from ._compiled_jit import inlined, kernel

_LOG_2_HIGH = 0.693147180369123816490  # its last 20 bits are zero, so multiples are exact
_LOG_2_LOW = 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_CENTRAL_W = 6.25  # w = -log(4 p (1 - p)), after Giles (2011); 99.9% of uniforms lie below
_NEAR_LOG_W = (1.8, 3.3)  # the two pieces of the tail, which ends at the least subnormal
_FAR_LOG_W = (3.3, 6.62)
_MILLS_PIVOT = 4.0
_CHUNK = 64


def _interpolate(function: Callable[[Floats], Floats], terms: int) -> tuple[float, ...]:
    """Coefficients on [-1, 1], highest power first. Many nodes average out SciPy's rounding."""
    nodes = np.cos(np.pi * (np.arange(512) + 0.5) / 512)
    series = fft.dct(function(nodes))[:terms] / len(nodes)
    series[0] /= 2
    return tuple(np.polynomial.chebyshev.cheb2poly(series)[::-1].tolist())


def _quantile_ratio(w: Floats) -> Floats:
    """ndtri(p) / (2 p - 1) as a function of w."""
    q = np.sqrt(-np.expm1(-w))
    far = -special.ndtri_exp(-w - np.log(2 + 2 * q))
    return np.where(w < 1, math.sqrt(2) * special.erfinv(q), far) / q


def _tail_ratio(t: Floats, span: tuple[float, float]) -> Floats:
    w = np.exp(np.interp(t, (-1, 1), span))
    return _quantile_ratio(w) / np.sqrt(w)


def _scaled_mills(t: Floats) -> Floats:
    x = _MILLS_PIVOT * (1 + t) / (1 - t)
    return (x + _MILLS_PIVOT) * special.erfcx(x / math.sqrt(2)) / 2


_CENTRAL = _interpolate(lambda t: _quantile_ratio((t + 1) * _CENTRAL_W / 2), 24)
_NEAR = _interpolate(lambda t: _tail_ratio(t, _NEAR_LOG_W), 26)
_FAR = _interpolate(lambda t: _tail_ratio(t, _FAR_LOG_W), 26)
_MILLS = _interpolate(_scaled_mills, 24)
_EXP = tuple(1 / math.factorial(k) for k in reversed(range(14)))
_ATANH = tuple(2 / (2 * k + 1) for k in reversed(range(10)))


@inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Horner's rule on an even number of coefficients, as two chains that run side by side."""
    square = x * x
    odd, even = coefficients[0], coefficients[1]
    for k in range(2, len(coefficients), 2):
        odd = odd * square + coefficients[k]
        even = even * square + coefficients[k + 1]
    return odd * x + even


@inlined
def _float(bits: int) -> Any:
    return np.int64(bits).view(np.float64)


@inlined
def _bits(x: float) -> Any:
    return np.float64(x).view(np.int64)


@inlined
def exp(x: float, correction: float) -> float:
    """exp(x + correction), where the correction is small and would be rounded away in x."""
    x = -750.0 if x < -750 else 710.0 if x > 710 else x
    shifted = x * (1 / math.log(2)) + _ROUNDER
    k = shifted - _ROUNDER
    reduced = (x - k * _LOG_2_HIGH) + (correction - k * _LOG_2_LOW)
    power = _bits(shifted) - _bits(_ROUNDER)
    half = power >> 1  # two factors reach the subnormals and infinity
    scaled = _polynomial(_EXP, reduced) * _float((half + 1023) << 52)
    return scaled * _float((power - half + 1023) << 52)


@inlined
def log(x: float) -> float:
    """log(x) for a positive normal float."""
    power = (_bits(x) - _SQRT_HALF_BITS) >> 52
    mantissa = _float(_bits(x) - (power << 52))
    s = (mantissa - 1) / (mantissa + 1)
    k = _float(_bits(_ROUNDER) + power) - _ROUNDER
    return k * math.log(2) + s * _polynomial(_ATANH, s * s)


@inlined
def _is_central(p: float) -> bool:
    return 4 * p * (1 - p) > math.exp(-_CENTRAL_W)


@inlined
def _tail_quantile(p: float) -> float:
    w = -np.log(4 * p * (1 - p))
    if not w < math.inf:
        return (2 * p - 1) * w
    near = np.log(w) < _NEAR_LOG_W[1]
    low, high = _NEAR_LOG_W if near else _FAR_LOG_W
    t = (2 * np.log(w) - low - high) / (high - low)
    return (2 * p - 1) * np.sqrt(w) * _polynomial(_NEAR if near else _FAR, t)


@kernel
def _ndtri(p: Floats, out: Floats) -> None:
    for start in range(0, len(p), _CHUNK):
        source, target = p[start : start + _CHUNK], out[start : start + _CHUNK]
        central = 0
        for i in range(len(source)):
            target[i] = log(4 * source[i] * (1 - source[i])) * (-2 / _CENTRAL_W) - 1
            central += _is_central(source[i])
        for i in range(len(source)):
            target[i] = (2 * source[i] - 1) * _polynomial(_CENTRAL, target[i])
        if central < len(source):
            for i in range(len(source)):
                if not _is_central(source[i]):
                    target[i] = _tail_quantile(source[i])


@inlined
def normal_tails(source: Floats, target: Floats) -> None:
    """ndtr of a short row."""
    for i in range(len(source)):
        size = 40.0 if abs(source[i]) > 40 else abs(source[i])
        inverse = 1 / (size + _MILLS_PIVOT)
        target[i] = inverse * _polynomial(_MILLS, (size - _MILLS_PIVOT) * inverse)
    for i in range(len(source)):
        size = 40.0 if abs(source[i]) > 40 else abs(source[i])
        head = _float(_bits(size) & -(1 << 27))  # short enough for an exact square
        tail = target[i] * exp(-0.5 * head * head, -0.5 * (size - head) * (size + head))
        target[i] = 1 - tail if source[i] > 0 else tail


@kernel
def _ndtr(x: Floats, out: Floats) -> None:
    for start in range(0, len(x), _CHUNK):
        normal_tails(x[start : start + _CHUNK], out[start : start + _CHUNK])


def _elementwise(loop: Callable[[Floats, Floats], None]) -> Callable[[Floats], Floats]:
    def apply(x: Floats) -> Floats:
        x = np.require(x, np.float64, ["C", "W"])  # one array type, so one compilation
        out = np.empty_like(x)
        loop(x.reshape(-1), out.reshape(-1))
        return out

    return apply


ndtri = _elementwise(_ndtri)
ndtr = _elementwise(_ndtr)
