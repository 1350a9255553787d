"""What pytest calls. It is loaded by every pytest run, so it imports no library until a test needs one."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Generator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from cosim.errors import CosimError
from cosim.testing.scenario_files import ScenarioFile, is_test

if TYPE_CHECKING:
    from cosim.testing.sessions import Sessions

_SESSIONS: pytest.StashKey[Sessions] = pytest.StashKey()


def pytest_addoption(parser: pytest.Parser) -> None:
    add = parser.getgroup("cosim").addoption
    add("--cosim-out", metavar="DIR", help="put run folders here, not among pytest's temporary ones")
    add("--cosim-keep", action="store_true", help="also keep the runs of tests that pass, with reports")
    add(
        "--cosim-set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a key of every scenario, as `cosim run --set` does; repeatable",
    )
    add(
        "--cosim-placement",
        choices=["scenario", "single", "split"],
        default="scenario",
        help="the placement of every run that names none",
    )
    add("--cosim-all", action="store_true", help="also run scenario files that are paced or use other hosts")
    parser.addini("cosim_files", "patterns of the scenario files to collect", type="args", default=["*.toml"])


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "cosim: an expectation of a scenario file, or a user of cosim_session")


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> ScenarioFile | None:
    named = file_path.suffix.lower() == ".toml" and parent.session.isinitpath(file_path)
    if (named or any(map(file_path.match, parent.config.getini("cosim_files")))) and is_test(file_path):
        return ScenarioFile.from_parent(parent, path=file_path)
    return None


def _has_asyncio(config: pytest.Config) -> bool:
    plugin = sys.modules.get("pytest_asyncio.plugin")
    return plugin is not None and config.pluginmanager.is_registered(plugin)


@pytest.hookimpl(hookwrapper=True, trylast=True)
def pytest_pycollect_makeitem() -> Generator[None, Any, None]:
    """Marks the fixture's users before pytest-asyncio looks, so that its strict mode runs them too."""
    outcome = yield
    made = None if outcome.excinfo else outcome.get_result()
    for item in made if isinstance(made, list) else [made]:
        if isinstance(item, pytest.Function) and "cosim_session" in item.fixturenames:
            item.add_marker("cosim")
            unclaimed = not any(map(item.get_closest_marker, ("asyncio", "anyio")))
            if unclaimed and inspect.iscoroutinefunction(item.function) and _has_asyncio(item.config):
                item.add_marker("asyncio")


@pytest.fixture
def cosim_session(request: pytest.FixtureRequest) -> Sessions:
    """`await cosim_session(scenario, set=, replace=, ...)` starts a session that ends with the test."""
    if not _has_asyncio(request.config):
        pytest.fail(
            "cosim_session needs pytest-asyncio, which is not installed or is switched off. "
            "Run: pip install pytest-asyncio (cosim's extra 'pytest' brings it too).",
            pytrace=False,
        )
    from cosim.testing.sessions import Sessions

    request.node.stash[_SESSIONS] = sessions = Sessions(request.node)
    return sessions


@pytest.hookimpl(hookwrapper=True, tryfirst=True)
def pytest_runtest_makereport(item: pytest.Item, call: pytest.CallInfo[None]) -> Generator[None, Any, None]:
    sessions = item.stash.get(_SESSIONS, None)
    if sessions and call.excinfo and not item.config.getoption("fulltrace"):
        _hide_own_frames(call.excinfo)
    report = (yield).get_result()
    if sessions is None:
        return
    if call.when == "teardown":
        del item.stash[_SESSIONS]  # Items last as long as pytest does.
    elif call.when == "call" or not report.passed:
        sessions.judged(report.failed)
        if report.failed and (text := sessions.describe()):
            # Only what is part of the failure itself reaches a JUnit file.
            if hasattr(report.longrepr, "addsection"):
                report.longrepr.addsection("cosim", text)
            else:
                report.sections.append(("cosim", text))


def _hide_own_frames(caught: pytest.ExceptionInfo[BaseException]) -> None:
    """cosim's errors say all in their message, so the traceback ends at the test's own line."""
    if isinstance(caught.value, CosimError):
        package, entry = Path(__file__).parents[1], caught.tb
        while entry.tb_next and not Path(entry.tb_next.tb_frame.f_code.co_filename).is_relative_to(package):
            entry = entry.tb_next
        entry.tb_next = None
