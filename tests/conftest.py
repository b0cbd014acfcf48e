import os
from fnmatch import fnmatchcase
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

SLOW = (
    "deployment/",
    "page/",
    "services/test_analyses.py",
    "services/test_formats.py",
    "services/test_jobs.py",
    "command/test_installation.py",
    "command/test_docs.py::test_the_examples",
    "command/test_run.py::test_a_real_embryo",
    "command/test_run.py::test_a_run_writes_the_file_that_repeats_it",
    "command/test_run.py::test_a_bad_file_in_a_batch",
    "command/test_run.py::test_a_local_run_starts_no_worker",
    "command/test_pipeline.py::*give_the_same_files",
    "command/test_flow.py",
    "services/test_chain.py::test_several_embryos",
    "command/test_pipeline.py::test_a_simulation_replaces",
    "command/test_commands.py::test_a_pipeline_goes_step_by_step",
    "command/test_commands.py::test_a_cancelled_run",
    "command/test_commands.py::test_inspect_says",
    "command/test_commands.py::test_users_are_managed",
    "library/test_compiled.py",
    "library/flow/test_learning.py::test_awkward_recordings",
    "library/flow/test_learning.py::test_active_brownian",
    "library/geometry/test_accuracy.py",
    "library/geometry/test_surfaces.py::test_the_centre_of_the_real_zebrafish",
    "compatibility/test_stored.py::*0.[234].0]",
    "library/learning/test_honesty.py",
    "library/figures/test_movies.py",
    "library/formats/test_damage.py",
    "library/figures/test_catalogue.py::test_the_manual",
    "library/figures/test_report.py::test_the_benchmark_embryo",
    "library/figures/test_report.py::test_embryos_are_illustrated",
    "library/figures/test_report_wording.py",
    "library/learning/test_inputs.py::*quadratic",
    "library/learning/test_inputs.py::test_progress_is_frequent",
)
"""How the ids of the tests for `make test-all` begin, besides those marked `slow` or with a browser or servers."""
TOGETHER = ("deployment/stack", "services", "library/figures", "library/flow", "library/learning")
"""Folders whose tests share costly fixtures, and so run in one process. Elsewhere, those of each file do."""


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        path = item.path.relative_to(Path(__file__).parent)
        chosen = item.callspec.params if hasattr(item, "callspec") else {}
        on_servers = "servers" in (chosen.get("either_site"), chosen.get("new_site"), *item.fixturenames)
        listed = any(fnmatchcase(f"{path}::{item.name}", f"{start}*") for start in SLOW)
        if listed or on_servers or "chromium" in item.fixturenames:
            item.add_marker("slow")
        item.add_marker(pytest.mark.xdist_group(next(filter(path.is_relative_to, TOGETHER), path.stem)))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI a skip is a failure: everything that a test needs must be there."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"No test may skip in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def servers():
    """Postgres, Redis and SeaweedFS. A test that stops one must start it again."""
    from tests.support.servers import running_servers

    with running_servers() as running:
        yield running


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """The embedded platform with all of its workers, shared by the session. Each test makes users of its own."""
    from tests.support.site import running_site

    with running_site(tmp_path_factory.mktemp("site")) as running:
        yield running
