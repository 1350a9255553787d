"""Waveform relaxation: whole passes, each with one joint on each rig, repeated until they agree."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from cosim.coordinator.coordinator import Coordinator
from cosim.errors import Diverged, RunError

# A stretch is settled for good only when it agrees this much better than the tolerance, since what is
# wrong with it carries over into all that follows.
SETTLING_SHARE = 0.1
# A horizon is given up after this many sweeps in a row that fail to halve its best residual.
PATIENCE = 3


@dataclass(frozen=True)
class _Sweep:
    """`agreed` is the tick up to which it stayed with the tapes."""

    residual: float
    agreed: int
    sound: bool


class Relaxation:
    """`on_pass` is called before a pass gives way to the next, and `on_sweep` with each log entry."""

    def __init__(
        self,
        coordinator: Coordinator,
        on_pass: Callable[[], None] = lambda: None,
        on_sweep: Callable[[dict[str, Any]], None] = lambda entry: None,
    ) -> None:
        self._coordinator, self._plan = coordinator, coordinator.plan
        self._on_pass, self._on_sweep = on_pass, on_sweep
        self._rigs = [self._plan.agents[rig.agent] for rig in self._plan.rigs]
        self._turns = max(rig.joints for rig in self._plan.rigs)
        self._passes = 0
        self.log: list[dict[str, Any]] = []
        self.converged = False

    async def converge(self) -> None:
        """Ends with the workers at the end of a pass that is the answer, or raises."""
        plan = self._plan
        await self._coordinator.save("relax", but=[rig.name for rig in self._rigs])
        kept, window = 0, plan.end
        residuals: list[float] = []
        while len(self.log) < plan.schedule.max_sweeps:
            horizon = min(plan.end, kept + window)
            try:
                sweep = await self._sweep(kept, horizon)
            except Diverged:
                if horizon - kept == 1 or self._turns == 1:
                    raise  # No stand-in can be to blame.
                window, residuals = max(1, (horizon - kept) // 4), []
                continue
            if horizon == plan.end and (
                self._turns == 1 or sweep.sound and sweep.residual <= plan.schedule.tolerance
            ):
                self.converged = True
                return
            residuals.append(sweep.residual)
            if sweep.sound and sweep.agreed >= horizon:
                kept, window, residuals = horizon, 2 * window, []
            elif (
                len(residuals) > PATIENCE + 1 and min(residuals[-PATIENCE:]) > min(residuals[1:-PATIENCE]) / 2
            ):
                kept = sweep.agreed if sweep.agreed < horizon else kept
                window, residuals = max(1, (horizon - kept) // 4), []
        raise RunError(self._why_not(kept))

    async def rerun(self) -> None:
        """Go back to time 0, so that the answer can be stepped through with the rigs idle."""
        await self._begin_pass(-1, self._plan.end)

    async def _sweep(self, kept: int, horizon: int) -> _Sweep:
        plan = self._plan
        entry: dict[str, Any] = {"residual": None, "from": plan.seconds(kept), "until": plan.seconds(horizon)}
        self.log.append(entry)
        verdicts = []
        try:
            for live in range(self._turns):
                verdicts += await self._pass(live, kept, horizon)
            entry["residual"] = max(verdict.residual for verdict in verdicts)
        except Diverged:
            self._on_sweep({"number": len(self.log), **entry})
            raise
        self._on_sweep({"number": len(self.log), **entry})
        return _Sweep(entry["residual"], min(v.agreed for v in verdicts), all(v.sound for v in verdicts))

    async def _begin_pass(self, live: int, kept: int) -> None:
        if self._passes:
            await self._coordinator.halt()
            self._on_pass()
            await self._coordinator.restore("relax")
        self._passes += 1
        for rig in self._rigs:
            await self._coordinator.invoke(rig.name, "begin_pass", live, -(-kept // rig.period))

    async def _pass(self, live: int, kept: int, horizon: int) -> list[_Sweep]:
        await self._begin_pass(live, kept)
        try:
            await self._coordinator.advance(horizon)
        except Diverged:
            await self._coordinator.halt()
            for rig in self._rigs:
                await self._coordinator.invoke(rig.name, "end_pass", False, 0.0)
            raise
        verdicts = []
        for rig in self._rigs:
            said = await self._coordinator.invoke(
                rig.name, "end_pass", True, SETTLING_SHARE * self._plan.schedule.tolerance
            )
            verdicts.append(
                _Sweep(said["residual"], min(horizon, said["agreed"] * rig.period), said["sound"])
            )
        return verdicts

    def _why_not(self, kept: int) -> str:
        plan = self._plan
        whole = [
            sweep for sweep in self.log if (sweep["from"], sweep["until"]) == (0, plan.seconds(plan.end))
        ]
        best = min((sweep["residual"] for sweep in whole if sweep["residual"] is not None), default=math.inf)
        return (
            f"relax did not converge in {len(self.log)} sweeps, so there is no result. "
            f"The best residual over the whole run was {best:.3g} rad, against a tolerance of "
            f"{plan.schedule.tolerance:.3g} rad. "
            f"{plan.seconds(kept):.6g} of {plan.duration:g} s are settled. "
            "If that residual is the rig's noise floor, raise schedule.tolerance above it. Otherwise raise "
            "schedule.max_sweeps, or bring stiffness_guess and damping_guess nearer to the joint's."
        )
