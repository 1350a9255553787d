"""Classes that were handed over as objects, on their way to the workers of this machine."""

import sys

import cloudpickle

from cosim.coordinator.launching import Launcher
from cosim.errors import InputError
from cosim.model.registry import given_types
from cosim.planning.plan import Plan


def hand_over_types(plan: Plan, launcher: Launcher) -> None:
    """Classes from a script, a notebook or a test cannot be imported, so they go by the private folder."""
    if not given_types:
        return
    written = repr([(agent.type, agent.parameters) for agent in plan.agents])
    types = {text: cls for text, cls in given_types.items() if repr(text) in written}
    modules = {sys.modules[cls.__module__] for cls in types.values() if cls.__module__ in sys.modules}
    modules = {
        module for module in modules if module.__name__ not in cloudpickle.list_registry_pickle_by_value()
    }
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        (launcher.folder / "types").write_bytes(cloudpickle.dumps(types))
    except Exception as error:
        raise InputError(
            f"{', '.join(types)} cannot be copied to a worker: {error}. Put it in a file of its own."
        ) from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
