"""What a schedule will ask of the rigs, known before anyone starts it."""

from dataclasses import dataclass

from cosim.planning.plan import Plan


@dataclass(frozen=True)
class Cost:
    """Summed over the rigs. For `relax` it is the cost of one sweep."""

    rig_steps: int
    rewinds: int
    rig_hours: float


def cost_of(plan: Plan, method: str) -> Cost:
    total_steps = total_rewinds = 0
    seconds = 0.0
    for rig in plan.rigs:
        period = plan.agents[rig.agent].period
        steps = -(-plan.end // period)
        rig_steps = rig.joints * (steps * (steps + 1) // 2 if method == "replay" else steps)
        rewinds = rig.joints * {"replay": steps, "relax": 1}.get(method, 0)
        total_steps, total_rewinds = total_steps + rig_steps, total_rewinds + rewinds
        seconds += plan.seconds(rig_steps * period) + rewinds * rig.homing_time
    return Cost(total_steps, total_rewinds, seconds / 3600)
