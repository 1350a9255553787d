"""`mj_step` on a URDF under a PD servo, many steps a call, with no constraints. Prints steps a second.

Arguments: the URDF, and JSON for kp, kd, the goal, and pairs of a step count and the pose expected then.
MuJoCo's Euler is semi-implicit, with implicit joint damping: the same method, and the cheapest that it has.
"""

import json
import sys
import time
from xml.etree import ElementTree

import mujoco
import numpy as np

if __name__ == "__main__":
    robot = ElementTree.parse(sys.argv[1]).getroot()
    kp, kd, goal, poses = json.loads(sys.argv[2])
    for link in robot.iter("link"):
        for shape in [*link.findall("visual"), *link.findall("collision")]:
            link.remove(shape)
    spec = mujoco.MjSpec.from_string(ElementTree.tostring(robot, encoding="unicode"))
    spec.compiler.fusestatic = True
    for joint, p, d in zip(spec.joints, kp, kd, strict=True):
        servo = spec.add_actuator(target=joint.name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
        servo.biastype = mujoco.mjtBias.mjBIAS_AFFINE
        servo.gainprm[0], servo.biasprm[1], servo.biasprm[2] = p, -p, -d
    model = spec.compile()
    model.opt.timestep, model.opt.integrator = 0.001, mujoco.mjtIntegrator.mjINT_EULER
    for unused in ("CONTACT", "CONSTRAINT", "SENSOR", "ISLAND"):
        model.opt.disableflags |= getattr(mujoco.mjtDisableBit, f"mjDSBL_{unused}")
    model.jnt_actfrclimited[:] = False
    data = mujoco.MjData(model)
    data.ctrl[:] = goal
    done, seconds = 0, 0.0
    for steps, expected in poses:
        began = time.perf_counter()
        mujoco.mj_step(model, data, steps - done)
        done, seconds = steps, seconds + time.perf_counter() - began
        np.testing.assert_allclose(data.qpos, expected, rtol=0, atol=1e-6)
    print(done / seconds)
