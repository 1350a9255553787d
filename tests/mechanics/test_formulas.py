import numpy as np
import pytest

import cosim
from cosim.compiler.formula import formula
from cosim_agents.mechanics.angles import cos_sin
from cosim_agents.mechanics.vectors import MAT3, MATRIX, cross, dot, get_matrix, put_matrix, times, transpose


@pytest.mark.parametrize("reach", [1e-9, 4.0, 1e3, 1e7])
def test_cosines_and_sines_agree_with_numpy(reach):
    angles = np.random.default_rng(0).uniform(-reach, reach, (3, 10_000))
    angles[0, :17] = np.arange(-8, 9) * np.pi / 2
    cosines, sines = cos_sin(tuple(angles))
    assert np.abs(cosines - np.cos(angles)).max() < 4e-16
    assert np.abs(sines - np.sin(angles)).max() < 4e-16


@cosim.kernel
def mixed(padded, tight, v):
    put_matrix(padded[0], transpose(get_matrix(tight[0])))
    turned = times(get_matrix(padded[0]), cross(v, (0, 1, 2.5)))
    return turned, dot(turned, v), cos_sin(turned)


def test_formulas_take_arrays_integers_and_any_record_and_give_the_bytes_of_python():
    matrix, v = np.split(np.random.default_rng(0).normal(size=12), [9])
    arguments = np.zeros(1, MATRIX), matrix.view(MAT3), v
    found = cosim.compiled(mixed)(*arguments)
    assert found[0] == pytest.approx(matrix.reshape(3, 3) @ np.cross(v, [0, 1, 2.5]))
    assert found == mixed(*arguments)


@formula
def sign(x: float) -> float:
    return 0.0 if x == 0.0 else 1.0


@cosim.kernel
def branching(x):
    return sign(x)


def test_a_formula_that_branches_is_refused():
    with pytest.raises(Exception, match="cannot branch"):
        cosim.compiled(branching)(1.0)
