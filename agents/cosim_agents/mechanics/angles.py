"""Cosines and sines of three angles at once, in less time than the C library takes for one."""

import math

from cosim.compiler.formula import formula
from cosim_agents.mechanics.vectors import Vec3, add, multiply, scale, subtract

# Adding this and taking it off again rounds to a whole number.
_ROUNDER = (1.5 * 2.0**52,) * 3
# Half a turn in two parts. The first is short, so that its multiples are exact; its sine is the remainder.
_HALF_TURN = round(math.pi * 2**28) / 2**28
_REMAINDER = math.sin(_HALF_TURN)
# Taylor's series in the angle's square, after the 1. Within a quarter turn what follows is under 2e-17.
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(1, 11))
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(1, 11))
_ONES = (1.0, 1.0, 1.0)


@formula
def cos_sin(angles: Vec3) -> tuple[Vec3, Vec3]:
    """Right to 4e-16 up to ten million radians, and beyond that to the last digit of the angle."""
    halves = _rounded(scale(angles, 1 / math.pi))
    rest = subtract(subtract(angles, scale(halves, _HALF_TURN)), scale(halves, _REMAINDER))
    odd = subtract(halves, scale(_rounded(scale(halves, 0.5)), 2.0))
    sign, square = subtract(_ONES, scale(multiply(odd, odd), 2.0)), multiply(rest, rest)
    cosine, sine = add(_ONES, _series(_COSINE, square)), add(rest, multiply(rest, _series(_SINE, square)))
    return multiply(sign, cosine), multiply(sign, sine)


@formula
def _rounded(x: Vec3) -> Vec3:
    return subtract(add(x, _ROUNDER), _ROUNDER)


@formula
def _series(factors: tuple[float, ...], x: Vec3) -> Vec3:
    """factors[0] x + factors[1] x^2 + ..., two terms at a time, which halves the wait for each result."""
    pairs = [
        add((low, low, low), scale(x, high)) for low, high in zip(factors[::2], factors[1::2], strict=True)
    ]
    square, total = multiply(x, x), pairs.pop()
    while pairs:
        total = add(pairs.pop(), multiply(total, square))
    return multiply(total, x)
