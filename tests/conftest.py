from contextlib import closing

import pytest

from processes import run
from scenarios import without_reports
from sites import Site


@pytest.fixture
def site(tmp_path):
    """Not yet started. Whatever it starts is ended with the test, and may print no traceback."""
    with closing(Site(tmp_path)) as made:
        yield made


@pytest.fixture
def cluster(tmp_path):
    """A Dask scheduler, with no workers yet."""
    from clusters import Cluster

    with closing(Cluster(tmp_path)) as made:
        yield made


@pytest.fixture
def browser():
    """Chromium with a new profile, as Playwright's BrowserContext."""
    from browsers import chromium

    with chromium() as made:
        yield made


@pytest.fixture
def no_reports():
    with without_reports():
        yield


@pytest.fixture
def command(tmp_path):
    """`epi`, as a process in the test's folder."""
    return lambda *arguments, code=0: run("epi", arguments, tmp_path, code=code)
