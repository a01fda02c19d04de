import pytest

from sleepjax.io.scoring import read_scoring


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read it as scoring."""

    def read(content, name="night.txt", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_scoring(path, **options)

    return read
