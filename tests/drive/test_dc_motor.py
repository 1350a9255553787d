import numpy as np
import pytest

import cosim

R, L, KT, KB, J, B, N, KG, DG = 1.1, 5e-4, 0.06, 0.05, 2e-5, 1e-5, 1 / 80, 4000, 8
MOTOR = {
    "resistance": R,
    "inductance": L,
    "torque_constant": KT,
    "back_emf_constant": KB,
    "inertia": J,
    "friction": B,
    "reduction": 1 / N,
    "stiffness": KG,
    "damping": DG,
}


def test_a_step_is_backward_euler_on_the_rotor_side_equations():
    scenario = cosim.Scenario(duration=0.2, period="1 ms").add("v", "noise", std=20, unit="V")
    scenario.add("q", "sine", frequency=3, amplitude=0.1, phase=1, unit="rad")
    wires = {"q": "q.y", "dq": "q.dy", "voltage": "v.y"}
    result = cosim.simulate(scenario.add("motor", "dc-motor", **MOTOR, voltage_limit=24, inputs=wires))
    voltage, q, dq, angle, speed, current, torque = (
        result[name].values[:, 0]
        for name in ("v.y", "q.y", "q.dy", "motor.angle", "motor.speed", "motor.current", "motor.torque")
    )
    a = np.array([[-R / L, 0, -KB / L], [0, 0, 1], [KT / J, -N * N * KG / J, -(N * N * DG + B) / J]])
    state = np.array([B * dq[0] / N / KT, q[0] / N, dq[0] / N])
    for k in range(200):
        assert [current[k], angle[k] / N, speed[k] / N] == pytest.approx(state, rel=1e-9, abs=1e-9)
        forcing = np.array([np.clip(voltage[k], -24, 24) / L, 0, N * (KG * q[k] + DG * dq[k]) / J])
        state = np.linalg.solve(np.eye(3) - 0.001 * a, state + 0.001 * forcing)
        assert torque[k] == pytest.approx(KG * (N * state[1] - q[k]) + DG * (N * state[2] - dq[k]), abs=1e-8)


def test_a_preloaded_motor_holds_its_load_from_the_first_step():
    wires = {"q": 0.3, "dq": 0, "preload": 6, "voltage": R * 6 * N / KT}
    result = cosim.simulate(
        cosim.Scenario(duration=1, period="1 ms").add("m", "dc-motor", **MOTOR, inputs=wires)
    )
    np.testing.assert_allclose(result["m.torque"].values, 6, atol=1e-9)
    np.testing.assert_allclose(result["m.angle"].values, 0.3 + 6 / KG, atol=1e-12)
