"""Three-dimensional algebra on tuples, which compiled code keeps in registers."""

import math
from typing import Any, TypeAlias

import numpy as np

from cosim import kernel
from cosim.compiler.alignment import apart
from cosim.compiler.formula import formula

Vec3: TypeAlias = tuple[float, float, float]
Mat3: TypeAlias = tuple[Vec3, Vec3, Vec3]  # Three columns.
ZERO = (0.0, 0.0, 0.0)
Record: TypeAlias = Any


def record(**fields: Any) -> np.dtype[Any]:
    """A record's fields lie at fixed offsets, so it compiles to far less than an array.

    It is padded to whole vectors of four floats, which load at once. So name its vectors first.
    """
    size = np.dtype(list(fields.items()), align=True).itemsize
    return np.dtype(
        {"names": [*fields], "formats": [*fields.values()], "itemsize": size + -size % 32}, align=True
    )


def records(count: int, kind: np.dtype[Any]) -> np.ndarray:
    """Zeros, placed so that no vector straddles two cache lines."""
    return apart(np.zeros(count, kind))


# How the two are stored: as tightly as an array of floats, or padded, which is faster.
VEC3 = np.dtype([(axis, np.float64) for axis in "xyz"], align=True)
MAT3 = np.dtype([(axis, VEC3) for axis in "xyz"], align=True)
VECTOR = record(x=float, y=float, z=float)
MATRIX = record(x=VECTOR, y=VECTOR, z=VECTOR)


@formula
def get(stored: Record) -> Vec3:
    return stored["x"], stored["y"], stored["z"]


@formula
def put(stored: Record, v: Vec3) -> None:
    stored["x"], stored["y"], stored["z"] = v


@formula
def add_to(stored: Record, v: Vec3) -> None:
    put(stored, add(get(stored), v))


@formula
def get_matrix(stored: Record) -> Mat3:
    return get(stored["x"]), get(stored["y"]), get(stored["z"])


@formula
def put_matrix(stored: Record, m: Mat3) -> None:
    put(stored["x"], m[0])
    put(stored["y"], m[1])
    put(stored["z"], m[2])


@formula
def add(a: Vec3, b: Vec3) -> Vec3:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@formula
def subtract(a: Vec3, b: Vec3) -> Vec3:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@formula
def scale(a: Vec3, k: float) -> Vec3:
    return a[0] * k, a[1] * k, a[2] * k


@formula
def multiply(a: Vec3, b: Vec3) -> Vec3:
    """Element by element."""
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@formula
def dot(a: Vec3, b: Vec3) -> float:
    x, y, z = multiply(a, b)
    return x + y + z


@formula
def cross(a: Vec3, b: Vec3) -> Vec3:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@formula
def times(m: Mat3, v: Vec3) -> Vec3:
    """m v."""
    x, y, z = m
    return (
        x[0] * v[0] + y[0] * v[1] + z[0] * v[2],
        x[1] * v[0] + y[1] * v[1] + z[1] * v[2],
        x[2] * v[0] + y[2] * v[1] + z[2] * v[2],
    )


@formula
def plus(a: Mat3, b: Mat3) -> Mat3:
    return add(a[0], b[0]), add(a[1], b[1]), add(a[2], b[2])


@formula
def product(a: Mat3, b: Mat3) -> Mat3:
    return times(a, b[0]), times(a, b[1]), times(a, b[2])


@formula
def transpose(m: Mat3) -> Mat3:
    x, y, z = m
    return (x[0], y[0], z[0]), (x[1], y[1], z[1]), (x[2], y[2], z[2])


@kernel(fast=True, inline=True)
def quaternion(m: Mat3) -> tuple[float, float, float, float]:
    """(x, y, z, w) of a rotation, with w >= 0. It is worked out from its largest element."""
    x, y, z = m
    if x[0] + y[1] + z[2] > 0.0:
        a, b, c, w = y[2] - z[1], z[0] - x[2], x[1] - y[0], 1.0 + x[0] + y[1] + z[2]
    elif x[0] > y[1] and x[0] > z[2]:
        a, b, c, w = 1.0 + x[0] - y[1] - z[2], x[1] + y[0], z[0] + x[2], y[2] - z[1]
    elif y[1] > z[2]:
        a, b, c, w = x[1] + y[0], 1.0 - x[0] + y[1] - z[2], y[2] + z[1], z[0] - x[2]
    else:
        a, b, c, w = z[0] + x[2], y[2] + z[1], 1.0 - x[0] - y[1] + z[2], x[1] - y[0]
    k = (-1.0 if w < 0.0 else 1.0) / math.sqrt(a * a + b * b + c * c + w * w)
    return a * k, b * k, c * k, w * k
