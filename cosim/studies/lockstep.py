"""Lets several searches share each batch of runs, though every library wants to own the loop."""

import threading
from collections.abc import Callable
from queue import SimpleQueue

from cosim.model.ports import Vector
from cosim.studies.searches import Costs


class _Stopped(BaseException):
    """Unwinds a library's loop, past its `except Exception`."""


class Paused:
    """A search that waits in a thread for the costs of `points`, which is None once it has ended.

    It runs only while its owner waits for it, so nothing depends on how threads are scheduled.
    """

    def __init__(self, search: Callable[[Costs], None]) -> None:
        self._asked: SimpleQueue[Vector | BaseException | None] = SimpleQueue()
        self._answers: SimpleQueue[Vector | None] = SimpleQueue()
        threading.Thread(target=self._run, args=[search], daemon=True).start()
        self.points: Vector | None = self._next()

    def answer(self, costs: Vector) -> None:
        self._answers.put(costs)
        self.points = self._next()

    def stop(self) -> None:
        self._answers.put(None)
        self.points = None

    def _next(self) -> Vector | None:
        if isinstance(asked := self._asked.get(), BaseException):
            raise asked
        return asked

    def _run(self, search: Callable[[Costs], None]) -> None:
        def costs(points: Vector) -> Vector:
            self._asked.put(points)
            if (answer := self._answers.get()) is None:
                raise _Stopped
            return answer

        try:
            search(costs)
            self._asked.put(None)
        except BaseException as error:
            self._asked.put(error)
