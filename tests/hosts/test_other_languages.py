"""The example agent in C, and programs that break the protocol."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import cosim


async def test_the_c_controller_runs_in_lockstep_with_a_python_plant(tmp_path):
    folder = Path(shutil.copytree(Path(__file__).parents[2] / "examples/c-agent", tmp_path / "example"))
    if (
        not shutil.which("pkg-config")
        or subprocess.run(["pkg-config", "--exists", "libzmq", "msgpack"]).returncode
    ):
        pytest.skip("the headers of libzmq and msgpack-c are not installed")
    build = "cc -Wall -Wextra -Werror controller.c -o controller $(pkg-config --cflags --libs libzmq msgpack)"
    subprocess.run(build, shell=True, cwd=folder, check=True)
    result = await cosim.run(folder / "scenario.toml")
    x, v, force = (result[name].values[:2000, 0] for name in ("cart.x", "cart.v", "controller.force"))
    np.testing.assert_allclose(force, 100 * (0.5 - x) - 20 * v, atol=1e-12)
    t = result["controller.force"].t
    np.testing.assert_allclose(x, 0.5 * (1 - (1 + 10 * t) * np.exp(-10 * t)), atol=2e-3)
    assert result.status == "ok"


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ("exit(3)", "at t = 0 s: program ended with status 3"),
        ("'overheated'", "at t = 0 s: overheated"),
        ("{'y': [1, 2, 3]}", r"must answer with a map of arrays for just these: y \(2\)"),
        ("{'y': [1, 2], 'z': [1]}", "must answer"),
        ("{}", "must answer"),
        ("[1, 2]", "must answer"),
    ],
)
def test_a_program_that_misbehaves_is_named(tmp_path, answer, message):
    program = tmp_path / "program"
    program.write_text(f"""#!{sys.executable}
import os, msgpack, zmq
socket = zmq.Context().socket(zmq.REP)
socket.connect(os.environ["COSIM_ADDRESS"])
while msgpack.unpackb(socket.recv())[1] != "close":
    socket.send(msgpack.packb({answer}))
""")
    scenario = cosim.Scenario(duration=1, period=0.1).add(
        "it", "external", program=program, writes={"y": {"size": 2}}
    )
    with pytest.raises(cosim.InputError, match="not an executable"):
        cosim.check(scenario)
    program.chmod(0o755)
    with pytest.raises(cosim.RunError, match=f"agent 'it' .*{message}"):
        cosim.simulate(scenario)
