"""`mj_step` on a URDF under a PD servo, in one call, with no contacts or limits. Prints steps a second.

Arguments: the URDF, the number of steps, and JSON for kp, kd, the goal and the pose expected at the end.
"""

import json
import sys
import time
from xml.etree import ElementTree

import mujoco
import numpy as np

if __name__ == "__main__":
    robot, steps = ElementTree.parse(sys.argv[1]).getroot(), int(sys.argv[2])
    kp, kd, goal, expected = json.loads(sys.argv[3])
    for link in robot.iter("link"):
        for shape in [*link.findall("visual"), *link.findall("collision")]:
            link.remove(shape)
    spec = mujoco.MjSpec.from_string(ElementTree.tostring(robot, encoding="unicode"))
    for joint, p, d in zip(spec.joints, kp, kd, strict=True):
        servo = spec.add_actuator(target=joint.name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
        servo.biastype = mujoco.mjtBias.mjBIAS_AFFINE
        servo.gainprm[0], servo.biasprm[1], servo.biasprm[2] = p, -p, -d
    model = spec.compile()
    model.opt.timestep = 0.001
    model.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_CONTACT | mujoco.mjtDisableBit.mjDSBL_CONSTRAINT
    model.jnt_actfrclimited[:] = False
    data = mujoco.MjData(model)
    data.ctrl[:] = goal
    began = time.perf_counter()
    mujoco.mj_step(model, data, steps)
    seconds = time.perf_counter() - began
    np.testing.assert_allclose(data.qpos, expected, atol=1e-6)
    print(steps / seconds)
