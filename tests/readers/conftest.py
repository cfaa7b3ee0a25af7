import pytest

from epi.scenario.schema.cases import CaseFile


@pytest.fixture
def read(tmp_path):
    """Reads the content from a file whose name says nothing of its format."""

    def read(content, column="cases", **options):
        path = tmp_path / "cases"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return CaseFile(data=path.name, column=column, **options).read(path)

    return read
