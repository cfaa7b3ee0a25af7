from contextlib import closing

import pytest

from sites import Site


@pytest.fixture
def site(tmp_path):
    """Not yet started. Whatever it starts is ended with the test, and may print no traceback."""
    with closing(Site(tmp_path)) as made:
        yield made
