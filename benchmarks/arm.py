"""A UR5 under a PD servo, semi-implicit at 1 ms, beside MuJoCo. Both must settle at the same pose."""

import json
import sysconfig
from collections.abc import Iterator
from pathlib import Path

import cosim
from benchmarks.measuring import Row, medians, peer

STEPS = 200_000
KP, KD, GOAL = [400, 400, 200, 20, 20, 5], [40, 40, 20, 2, 2, 0.5], [0.3, -1, 1, 0.2, 0.2, 0.2]


def rows() -> Iterator[Row]:
    robots = Path(sysconfig.get_path("purelib")) / "cmeel.prefix/share/example-robot-data/robots"
    urdf = robots / "ur_description/urdf/ur5_robot.urdf"
    scenario = cosim.Scenario(duration=f"{STEPS} ms", period="1 ms")
    scenario.add("link", "link", urdf=urdf, integrator="semi-implicit", inputs={"tau": "servo.y"})
    scenario.add(
        "servo", "pid", kp=KP, kd=KD, inputs={"target": GOAL, "measured": "link.q", "speed": "link.dq"}
    )
    settled = cosim.simulate(scenario)["link.q"].values[-1].tolist()
    ours, theirs = medians(
        lambda: STEPS / cosim.run_sync(scenario, placement="single").loop_seconds,
        lambda: peer("mujoco_arm", urdf, STEPS, json.dumps([KP, KD, GOAL, settled])),
    )
    measured = f"{1e6 / ours:.2f} against {1e6 / theirs:.2f} µs a step"
    yield Row("UR5 with a PD servo, one process / `mj_step`", measured, ours / theirs, at_least=1)
