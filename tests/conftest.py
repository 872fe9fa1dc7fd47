from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=30, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# Folders and modules by the start of their path. A single test takes `@pytest.mark.slow`.
SLOW = (
    "_napari/",
    "assess/",
    "methods/",
    "registration/",
    "noise/",
    "preprocess/",
    "cli/test_process",
    "cli/test_trust",
    "core/test_parallel",
    "run/test_cluster",
    "run/test_limits",
    "run/test_lazy",
    "run/test_stripes",
    "test_api",
    "test_contract",
    "test_docs",
    "test_layers",
    "test_properties",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        module = item.path.as_posix().removeprefix(f"{Path(__file__).parent.as_posix()}/")
        if module.startswith(SLOW):
            item.add_marker("slow")
        # With `-n 2 --dist loadgroup`, a module's fixtures are made once, and only one process has windows.
        item.add_marker(pytest.mark.xdist_group("viewer" if module.startswith("_napari/") else module))


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as a failure")


def _failing_if_skipped(report, config):
    if report.skipped and config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"skipped, with --no-skips: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _failing_if_skipped((yield), item.config)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _failing_if_skipped((yield), collector.config)
