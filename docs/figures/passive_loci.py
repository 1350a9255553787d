"""Draws passive-loci.png from the controller's own authority: python docs/figures/passive_loci.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import cosim

COLOURS = {"x": "#0072b2", "y": "#d55e00", "r": "#009e73"}

servo = cosim.check("passive-switch").loaded.agents["controller"].instance
sense = cosim.compiled(servo.sense)
shoulders, elbows = np.linspace(-np.pi, np.pi, 121), np.linspace(0.02, np.pi - 0.02, 90)
tips, responses = np.zeros((2, len(elbows), len(shoulders), 4))
for i, j in np.ndindex(tips.shape[:2]):
    servo.q = shoulders[j], elbows[i]
    sense()
    tips[i, j], responses[i, j] = servo.measured.value[:4], servo.response[:4, 0]
authority = responses / np.linalg.norm(responses[..., :3], axis=-1, keepdims=True)

figure, axes = plt.subplots(figsize=(7.2, 5))
x, y = tips[..., 0], tips[..., 1]
for name, colour in COLOURS.items():
    signed = authority[..., servo.measured.names.index(name)]
    axes.contour(x, y, signed, [0], colors=colour, linewidths=2)
    axes.plot([], [], color=colour, linewidth=2, label=f"{name} is singular")
    if name != "r":
        axes.contourf(x, y, signed, [-0.5, 0.5], colors=colour, alpha=0.15)
        axes.fill([], [], color=colour, alpha=0.15, label=f"authority over {name} < 0.5")
axes.add_patch(plt.Circle((0, 0), servo.measured.reach, fill=False, color=COLOURS["r"], linewidth=2))

run = cosim.simulate("passive-switch")
path, switch = run["link.tip"].values[:, :2], run["controller.active"].values[:, 1].argmax()
axes.plot(*path.T, "k--", linewidth=1, label="passive-switch")
axes.plot(*path[0], "ko", markerfacecolor="white", label="its start")
axes.plot(*path[switch], "ko", label="its change from x to y")
axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)", xlim=(-0.63, 0.63), ylim=(-0.63, 0.63))
axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
figure.savefig(Path(__file__).with_name("passive-loci.png"), dpi=110, bbox_inches="tight")
