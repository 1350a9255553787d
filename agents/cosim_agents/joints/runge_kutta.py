"""The classical Runge-Kutta step, for the hosts of a joint.

A host finds the rates itself, so that its equations are compiled into the loop:

    for k in range(STAGES):
        rates = f(t + stage_time(k, h), stage if k else state)
        take_stage(k, h, state, rates, stage, total, reached)
"""

from cosim import Vector, kernel

STAGES = 4


@kernel(fast=True, inline=True)
def stage_time(k: int, h: float) -> float:
    """0, h/2, h/2 and h."""
    return 0.5 * h * ((k + 1) // 2)


@kernel(fast=True, inline=True)
def take_stage(
    k: int, h: float, state: Vector, rates: Vector, stage: Vector, total: Vector, reached: Vector
) -> None:
    """Write the next `stage`, or after the last one the state `reached`, which may be `state` itself."""
    for i in range(len(state)):
        if k == STAGES - 1:
            reached[i] = state[i] + h / 6.0 * (total[i] + rates[i])
        else:
            total[i] = total[i] + 2.0 * rates[i] if k else rates[i]
            stage[i] = state[i] + stage_time(k + 1, h) * rates[i]
