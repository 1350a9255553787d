"""Control laws that several emulators use. Each is a function of floats alone, so it can be compiled."""

import math


def profile_step(
    position: float, velocity: float, goal: float, top_speed: float, acceleration: float, dt: float
) -> tuple[float, float]:
    """Advance a trapezoidal move by `dt`; return the new position and velocity. A limit of 0 means none.

    The speed follows the braking curve v = sqrt(2 a d + (a dt / 2)^2) - a dt / 2, where d is the distance
    left, so a new goal is planned from the present speed.
    """
    if top_speed <= 0.0:
        return goal, 0.0
    left = goal - position
    arrival = abs(left) / dt
    wanted = min(top_speed, arrival)
    change = math.inf
    if acceleration > 0.0:
        change = acceleration * dt
        if arrival > change:
            wanted = min(wanted, math.sqrt(2.0 * acceleration * abs(left) + change**2 / 4.0) - change / 2.0)
    velocity = min(max(math.copysign(wanted, left), velocity - change), velocity + change)
    if velocity == math.copysign(arrival, left) and arrival <= change:
        return goal, 0.0
    return position + velocity * dt, velocity


def limited_pi(direct: float, integral: float, increment: float, limit: float) -> tuple[float, float]:
    """Return direct + integral within ±limit, and the new integral, which does not grow into the limit."""
    if abs(direct + integral + increment) <= limit or (direct + integral) * increment < 0.0:
        integral += increment
    return min(max(direct + integral, -limit), limit), integral
