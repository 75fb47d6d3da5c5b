import pytest


@pytest.fixture
def write(tmp_path):
    """Write text to a file in the test's folder, and return its path."""

    def write(text, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return write
