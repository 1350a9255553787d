"""A worker's state at a barrier, and an agent's state as bytes for a checkpoint."""

import io
import pickle
from dataclasses import dataclass, field
from typing import Any

import cloudpickle

from cosim.errors import RunError
from cosim.model.component import Agent, Component, parts
from cosim.model.ports import Vector


@dataclass(frozen=True)
class Snapshot:
    """Each agent's state, the samples that delays and holds may still need, and the faults, all by name."""

    tick: int
    agents: dict[str, Any]
    recent: dict[str, Vector]
    faults: dict[str, dict[Any, Any]] = field(default_factory=dict)


def _living(component: Component, path: str = "") -> dict[str, Any]:
    """The component, its ports and its parts. A state that refers to these must get the new ones."""
    found = {f"{path}.{name}": vars(component)[name] for name in component._arrays} | {path: component}
    for name, part in parts(component):
        found |= _living(part, f"{path}.{name}")
    return found


def freeze(agent: Agent, saved: Any) -> bytes:
    """A Python agent's state can be any object, hence pickle. Only workers of the same scenario open it."""
    names = {id(value): name for name, value in _living(agent).items()}

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, value: Any) -> str | None:
            return names.get(id(value))

    try:
        Pickler(stream := io.BytesIO()).dump(saved)
    except Exception as error:
        advice = "Give it methods save() and restore(saved) that leave out what cannot be pickled."
        raise RunError(
            f"agent '{agent.context.name}' cannot go into a checkpoint: {error}. {advice}"
        ) from None
    return stream.getvalue()


def thaw(agent: Agent, data: bytes) -> Any:
    living = _living(agent)

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name: str) -> Any:
            return living[name]

    try:
        return Unpickler(io.BytesIO(data)).load()
    except Exception as error:
        raise RunError(f"the checkpoint of agent '{agent.context.name}' cannot be read: {error}.") from None
