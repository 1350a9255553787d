"""The pair as two xronos reactors in fast mode. Prints steps a second."""

import sys
import time
from collections.abc import Callable
from datetime import timedelta

import xronos


class Half(xronos.Reactor):
    source = xronos.InputPortDeclaration[float]()
    output = xronos.OutputPortDeclaration[float]()
    value = 0.0

    @xronos.reaction
    def on_start(self, context: xronos.ReactionContext) -> Callable[[], None]:
        context.add_trigger(self.startup)
        output = context.add_effect(self.output)
        return lambda: output.set(0.0)

    @xronos.reaction
    def on_value(self, context: xronos.ReactionContext) -> Callable[[], None]:
        source, output = context.add_trigger(self.source), context.add_effect(self.output)

        def step() -> None:
            self.value = source.get() + 1
            output.set(self.value)

        return step


if __name__ == "__main__":
    steps, period = int(sys.argv[1]), timedelta(milliseconds=1)
    environment = xronos.Environment(fast=True, timeout=steps * period)
    a, b = (environment.create_reactor(name, Half) for name in "ab")
    environment.connect(a.output, b.source, delay=period)
    environment.connect(b.output, a.source, delay=period)
    began = time.perf_counter()
    environment.execute()
    seconds = time.perf_counter() - began
    assert a.value == steps, a.value
    print(steps / seconds)
