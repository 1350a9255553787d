"""The dynamics of one body, and what passes between it and its parent.

Everything is in the root link's axes, and about the origin of the body that it belongs to.
"""

from cosim.compiler.formula import formula
from cosim_agents.mechanics.kinematics import split, turning
from cosim_agents.mechanics.vectors import (
    MATRIX,
    VECTOR,
    ZERO,
    Mat3,
    Record,
    Vec3,
    add,
    add_to,
    cross,
    dot,
    get,
    get_matrix,
    multiply,
    plus,
    product,
    put,
    put_matrix,
    record,
    scale,
    subtract,
    times,
    transpose,
)

MATTER = record(inertia=MATRIX, moment=VECTOR, mass=float)
LOAD = record(force=VECTOR, torque=VECTOR)
# To give a body and its branch the acceleration a and the angular one w' takes the torque
# `angular` w' + `mixed` a, and the force `mixed`^T w' + `linear` a.
INERTIA = record(angular=MATRIX, mixed=MATRIX, linear=MATRIX)
ACCELERATION = record(linear=VECTOR, angular=VECTOR)


@formula
def turn(turned: Record, own: Record, axes: Mat3) -> None:
    """From the body's own axes."""
    put_matrix(turned["inertia"], product(product(axes, get_matrix(own["inertia"])), transpose(axes)))
    put(turned["moment"], times(axes, get(own["moment"])))


@formula
def put_load(load: Record, force: Vec3, torque: Vec3) -> None:
    put(load["force"], force)
    put(load["torque"], torque)


@formula
def strain(load: Record, matter: Record, motion: Record, gravity: Vec3) -> None:
    """The load that one body needs for its own motion, by the laws of Newton and Euler."""
    inertia, moment, spin = get_matrix(matter["inertia"]), get(matter["moment"]), get(motion["spin"])
    felt = subtract(get(motion["acceleration"]), gravity)
    euler = add(times(inertia, get(motion["spin_rate"])), cross(spin, times(inertia, spin)))
    put_load(load, add(scale(felt, matter["mass"]), turning(motion, moment)), add(euler, cross(moment, felt)))


@formula
def borne(load: Record, pose: Record, slides: float) -> float:
    """The part of a load that lies along the joint."""
    return power(load, *split(get(pose["axes"]["z"]), slides))


@formula
def power(load: Record, linear: Vec3, angular: Vec3) -> float:
    x, y, z = add(multiply(get(load["force"]), linear), multiply(get(load["torque"]), angular))
    return x + y + z


@formula
def pass_on(parent: Record, load: Record, pose: Record) -> None:
    _add_load(parent, get(load["force"]), get(load["torque"]), pose)


@formula
def pass_on_moving(parent: Record, load: Record, pose: Record, unit: Record, ddq: float) -> None:
    """With what the joint's acceleration adds. `unit` is the load for unit acceleration."""
    force, torque = scale(get(unit["force"]), ddq), scale(get(unit["torque"]), ddq)
    _add_load(parent, add(get(load["force"]), force), add(get(load["torque"]), torque), pose)


@formula
def _add_load(parent: Record, force: Vec3, torque: Vec3, pose: Record) -> None:
    add_to(parent["force"], force)
    add_to(parent["torque"], add(torque, cross(get(pose["from_parent"]), force)))


@formula
def seen_from_parent(load: Record, pose: Record) -> None:
    add_to(load["torque"], cross(get(pose["from_parent"]), get(load["force"])))


@formula
def carry(
    body: Record, parent: Record, pose: Record, slides: float, unit: Record, give: float, alone: float
) -> float:
    """A body's acceleration, and its joint's, which would be `alone` if the parent stood still."""
    angular = get(parent["angular"])
    linear = add(get(parent["linear"]), cross(angular, get(pose["from_parent"])))
    ddq = alone - give * power(unit, linear, angular)
    sliding, spinning = split(get(pose["axes"]["z"]), slides)
    put(body["linear"], add(linear, scale(sliding, ddq)))
    put(body["angular"], add(angular, scale(spinning, ddq)))
    return ddq


@formula
def make_rigid(body: Record, matter: Record) -> None:
    mass, moment = matter["mass"], get(matter["moment"])
    x, y, z = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    put_matrix(body["angular"], get_matrix(matter["inertia"]))
    put_matrix(body["mixed"], (cross(moment, x), cross(moment, y), cross(moment, z)))
    put_matrix(body["linear"], (scale(x, mass), scale(y, mass), scale(z, mass)))


@formula
def make_idle(body: Record, load: Record, matter: Record) -> None:
    make_rigid(body, matter)
    put_load(load, ZERO, ZERO)


@formula
def slide_load(unit: Record, body: Record, pose: Record) -> float:
    """The load for unit acceleration along a sliding joint, and the inertia that the joint meets."""
    axis = get(pose["axes"]["z"])
    force = times(get_matrix(body["linear"]), axis)
    put_load(unit, force, times(get_matrix(body["mixed"]), axis))
    return dot(axis, force)


@formula
def turn_load(unit: Record, body: Record, pose: Record) -> float:
    """The same for a joint that turns."""
    axis = get(pose["axes"]["z"])
    torque = times(get_matrix(body["angular"]), axis)
    put_load(unit, times(transpose(get_matrix(body["mixed"])), axis), torque)
    return dot(axis, torque)


@formula
def attach(parent: Record, body: Record, pose: Record, unit: Record, give: float) -> None:
    """Add a body's inertia to its parent's, less give (torque, force) (torque, force)^T for its joint.

    With R the cross product by `from_parent`, and A, B and C the angular, mixed and linear parts, B becomes
    B + R C, and A becomes A + (B R^T)^T + (B + R C) R^T.
    """
    force, torque, r = get(unit["force"]), get(unit["torque"]), get(pose["from_parent"])
    eased_force, eased_torque = scale(force, -give), scale(torque, -give)
    angular = plus(get_matrix(body["angular"]), _outer(eased_torque, torque))
    mixed = plus(get_matrix(body["mixed"]), _outer(eased_torque, force))
    linear = plus(get_matrix(body["linear"]), _outer(eased_force, force))
    shifted = plus(mixed, (cross(r, linear[0]), cross(r, linear[1]), cross(r, linear[2])))
    angular = plus(plus(angular, transpose(_levered(mixed, r))), _levered(shifted, r))
    for name, part in (("angular", angular), ("mixed", shifted), ("linear", linear)):
        put_matrix(parent[name], plus(get_matrix(parent[name]), part))


@formula
def _outer(a: Vec3, b: Vec3) -> Mat3:
    return scale(a, b[0]), scale(a, b[1]), scale(a, b[2])


@formula
def _levered(m: Mat3, r: Vec3) -> Mat3:
    """m R^T."""
    x, y, z = m
    return (
        subtract(scale(z, r[1]), scale(y, r[2])),
        subtract(scale(x, r[2]), scale(z, r[0])),
        subtract(scale(y, r[0]), scale(x, r[1])),
    )
