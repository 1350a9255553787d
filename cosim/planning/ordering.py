"""The order in which agents that are due together run, and the refusal of cycles."""

import graphlib
from collections.abc import Sequence

from cosim.errors import InputError
from cosim.planning.plan import AgentPlan, Call, Order, SignalPlan, Wire

# For each call, those that must come first, with the wire that says so.
_Needs = dict[Call, dict[Call, Wire | None]]


def order_calls(agents: Sequence[AgentPlan], signals: Sequence[SignalPlan]) -> Order:
    steady: _Needs = {}
    opening: _Needs = {}
    for index, agent in enumerate(agents):
        start, step = Call(index, starts=True), Call(index, starts=False)
        opening[start], opening[step], steady[step] = {}, {start: None}, {}
        for wire in agent.wires:
            if wire.signal is None or wire.delay:
                continue
            signal = signals[wire.signal]
            first_sample = Call(signal.agent, starts=not signal.immediate)
            opening[step][first_sample] = wire
            if wire.at_start:
                opening[start][first_sample] = wire
            if signal.immediate:
                steady[step][first_sample] = wire

    def ordered(needs: _Needs, problem: str, remedies: str) -> list[Call]:
        try:
            return list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1]
        hops = [
            (agents[after.agent], needs[after][before])
            for before, after in zip(cycle, cycle[1:], strict=False)
        ]
        wired = [(agent.name, wire.input, signals[wire.signal or 0].name) for agent, wire in hops if wire]
        lines = "".join(f"\n    {source} -> {name}.{port}" for name, port, source in wired)
        raise InputError(f"{problem}{lines}\n{remedies}", f"agents.{wired[0][0]}.inputs.{wired[0][1]}")

    later = ordered(
        steady,
        "algebraic loop: each of these immediate outputs needs the one before it in the same tick:",
        'Give one of the connections a delay, as in { from = "a.b", delay = "1 ms" }, '
        "or make one of the outputs a state output (immediate=False).",
    )
    first = ordered(
        opening,
        "a cycle at start: each of these inputs is needed at time 0 before the next has a value:",
        "Give one of the connections a delay and an initial value, or drop at_start from one of the inputs.",
    )
    prelude: dict[Call, None] = {}
    for call in first:
        if call.starts and all(need in prelude for need in opening[call]):
            prelude[call] = None
    return Order(tuple(prelude), tuple(call for call in first if call not in prelude), tuple(later))
