"""The plant that the C controller moves."""

import cosim


class Cart(cosim.Agent):
    """A mass on a rail, integrated exactly under a force that is held over the step."""

    mass: float = cosim.Parameter(1.0, unit="kg", above=0)
    force = cosim.Input(unit="N")
    x = cosim.Output(unit="m")
    v = cosim.Output(unit="m/s")

    def step(self, t: float, dt: float) -> None:
        gained = self.force / self.mass * dt
        self.x[:] += (self.v + gained / 2) * dt
        self.v[:] += gained
