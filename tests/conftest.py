import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

SLOW = ("deployment", "page", "command/test_installation.py")
"""Left to `make test-all`, with every test that is marked `slow` or needs a browser or real servers."""
TOGETHER = ("deployment/stack", "services", "library/figures", "library/learning")
"""Folders whose tests share costly fixtures, and so run in one process. Elsewhere, those of each file do."""


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        path = item.path.relative_to(Path(__file__).parent)
        chosen = item.callspec.params if hasattr(item, "callspec") else {}
        on_servers = "servers" in (chosen.get("either_site"), chosen.get("new_site"), *item.fixturenames)
        if on_servers or "chromium" in item.fixturenames or any(map(path.is_relative_to, SLOW)):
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
