"""From the text of a `type` key to a class, and from the text of a path to a file."""

import functools
import hashlib
import importlib
import importlib.metadata
import importlib.util
import linecache
import sys
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType
from typing import TypeVar

from cosim.errors import InputError, suggest, user_traceback
from cosim.model.component import Component
from cosim.model.given_types import given_type

C = TypeVar("C", bound=Component)

SHIPPED = "shipped:"

# While a scenario loads, this collects the files that it names.
files_found: ContextVar[set[Path] | None] = ContextVar("files_found", default=None)
# On another machine, the folder under which the scenario's files lie by their paths at home.
mirror: ContextVar[Path | None] = ContextVar("mirror", default=None)


@functools.cache
def shipped_folder() -> Path:
    """The folder of the shipped scenarios: the checkout's own, or the one in the wheel."""
    beside = Path(__file__).resolve().parents[2]
    return beside / ("cosim_scenarios" if (beside / "cosim_scenarios").is_dir() else "scenarios")


def local_copy(path: Path) -> Path:
    root = mirror.get()
    return copy if root and (copy := root.joinpath(*path.parts[1:])).exists() else path


def find_path(text: str | Path, folder: Path) -> Path:
    """A path as written in a file in `folder`. "shipped:robots/a.urdf" is among the shipped files."""
    if str(text).startswith(SHIPPED):
        return shipped_folder() / str(text).removeprefix(SHIPPED)
    path = local_copy(folder / Path(text).expanduser())
    with_slashes = folder / str(text).replace("\\", "/")
    return (with_slashes if not path.exists() and with_slashes.exists() else path).resolve()


def find_file(text: str | Path, folder: Path) -> Path:
    """Like `find_path`, for a file that must exist."""
    try:
        path = find_path(text, folder)
        if path.exists():
            if (found := files_found.get()) is not None:
                found.add(path)
            return path
        beside = [other.name for other in path.parent.glob(f"*{path.suffix}") if other.is_file()]
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"'{text}' cannot be opened: {error}. Check the path.") from None
    advice = suggest(path.name, beside) if beside else "A path is relative to the file that names it."
    raise InputError(f"there is no file {path}. {advice}")


def path_text(path: Path) -> str:
    """Text that `find_path` turns back into `path` from any folder, and in any install."""
    if path.is_relative_to(shipped_folder()):
        return SHIPPED + path.relative_to(shipped_folder()).as_posix()
    return str(path)


@functools.cache
def registered(group: str) -> dict[str, str]:
    """Type name -> "module:Class", for all that installed packages offer in an entry-point group."""
    return {point.name: point.value for point in importlib.metadata.entry_points(group=group)}


# Module name -> the source it was run from, so that an edited file is run again.
_sources: dict[str, bytes] = {}


def _import_file(path: Path) -> ModuleType:
    """A copy runs under its path at home, by which tracebacks, checkpoints and the kernel cache know it."""
    root = mirror.get()
    home = "/" / path.relative_to(root.resolve()) if root and path.is_relative_to(root.resolve()) else path
    name = f"{path.stem.replace('.', '_')}_{hashlib.sha256(path_text(home).encode()).hexdigest()[:8]}"
    source = path.read_bytes()
    if _sources.get(name) != source:
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))  # for the modules beside it
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        lines = importlib.util.decode_source(source).splitlines(keepends=True)
        linecache.cache[str(home)] = (len(source), None, lines, str(home))
        exec(compile(source, home, "exec"), vars(module))
        _sources[name] = source
    return sys.modules[name]


def find_type(text: str, base: type[C], folder: Path) -> tuple[type[C], str]:
    """The class that `text` names, and a name for it that holds from any folder."""
    if (given := given_type(text)) and issubclass(given, base):
        return given, text
    known = registered(base.group) if base.group else {}
    if text not in known and ":" not in text:
        raise InputError(f"unknown type '{text}'. {suggest(text, known)} Your own is \"file.py:Class\".")
    place, _, name = known.get(text, text).rpartition(":")
    try:
        if place.endswith(".py"):
            path = find_file(place, folder)
            text, module = f"{path_text(path)}:{name}", _import_file(path)
        else:
            if text not in known and str(folder) not in sys.path:
                sys.path.append(str(folder))
            module = importlib.import_module(place)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"'{place}' could not be imported.\n{user_traceback(error)}") from None
    found = getattr(module, name, None)
    if not (isinstance(found, type) and issubclass(found, base)):
        offered = [
            key for key, value in vars(module).items() if isinstance(value, type) and issubclass(value, base)
        ]
        what = f"has no class '{name}'" if found is None else f"has '{name}', but it is no {base.__name__}"
        raise InputError(f"'{place}' {what}. {suggest(name, set(offered) - {base.__name__})}")
    return found, text
