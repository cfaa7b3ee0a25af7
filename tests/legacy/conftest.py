import pytest

from old_files import PROBLEM, SCRIPT, settings_text


@pytest.fixture
def old(tmp_path):
    """A folder with a problem, the settings of a fit, and their script."""
    (tmp_path / "problema.pro").write_text(PROBLEM)
    (tmp_path / "ficha.pro").write_bytes(settings_text().replace("\n", "\r\n").encode("cp1252"))
    (tmp_path / "Error.TXT").write_text(SCRIPT)
    return tmp_path
