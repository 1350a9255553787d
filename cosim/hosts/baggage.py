"""The scenario's own files, which travel to other machines and are laid out there under their old paths."""

import sys
from pathlib import Path, PurePosixPath

from cosim.errors import InputError, RunError
from cosim.paths import shipped_folder
from cosim.scenario.loading import LoadedScenario
from cosim.wire.control import MAX_MESSAGE_BYTES

MAX_BYTES = MAX_MESSAGE_BYTES * 3 // 4

_INSTALLED = {"site-packages", "dist-packages"}


def matched_files(scenario: LoadedScenario) -> set[Path]:
    """What the scenario's `files` patterns match. Each must match something."""
    named: set[Path] = set()
    for pattern in scenario.file.files:
        try:
            matches = list(scenario.document.folder_of("files").glob(pattern.replace("\\", "/")))
        except (ValueError, NotImplementedError):
            matches = []
        if not matches:
            raise InputError(f"'{pattern}' matches no file. A pattern is relative to the scenario.", "files")
        named.update(path.resolve() for path in matches)
    return named


def own_files(scenario: LoadedScenario) -> list[Path]:
    """What the scenario names, what its `files` patterns match, and the modules beside its agents."""
    named, roots = scenario.files | matched_files(scenario), import_roots(scenario)
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if hasattr(module, "__dict__") else None
        if isinstance(file, str) and not name.startswith(("cosim", "__main__")):
            # A module counts if it was found through one of the roots, not if it merely lies under one.
            path = Path(file)
            if path.parents[: name.count(".") + 1 + (path.stem == "__init__")][-1] in roots:
                named.add(path)
    files = {
        inner for path in named for inner in (path.rglob("*") if path.is_dir() else [path]) if inner.is_file()
    }
    return sorted(path for path in files if not path.is_relative_to(shipped_folder()))


def import_roots(scenario: LoadedScenario) -> set[Path]:
    """The folders from which agents that are not installed were imported."""
    roots = {path.parent for path in scenario.files if path.suffix.lower() == ".py"}
    for agent in scenario.agents.values():
        top = type(agent.instance).__module__.partition(".")[0]
        module = sys.modules.get(top)
        if module and not top.startswith("cosim"):
            places = getattr(module, "__path__", None) or [getattr(module, "__file__", None)]
            roots.update(Path(place).parent for place in places if place)
    return {root for root in roots if not _INSTALLED.intersection(root.parts)}


def pack(scenario: LoadedScenario) -> dict[str, tuple[bytes, bool]]:
    """Path -> (content, whether it is executable)."""
    files = own_files(scenario)
    if sum(path.stat().st_size for path in files) > MAX_BYTES:
        largest = max(files, key=lambda path: path.stat().st_size)
        raise InputError(
            f"more than {MAX_BYTES >> 20} MiB would have to travel, the largest file being {largest}.",
            "files",
        )
    return {str(path): (path.read_bytes(), bool(path.stat().st_mode & 0o100)) for path in files}


def place_under(root: Path, text: str) -> Path:
    path = PurePosixPath(text)
    if path.anchor != "/" or ".." in path.parts or "\0" in text:
        raise RunError(f"refused the path {text!r}, which would land outside the run's own folder.")
    return root.joinpath(*path.parts[1:])


def unpack(files: dict[str, tuple[bytes, bool]], root: Path) -> None:
    """Only plain files are made, in a new folder, so no link can lead out of it."""
    for text, (content, executable) in files.items():
        path = place_under(root, text)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            path.chmod(0o700 if executable else 0o600)
        except OSError as error:
            raise RunError(f"cannot store {text}: {error.strerror}.") from None
