import pytest

import gpuhos


@pytest.fixture
def read(tmp_path):
    def read(content, *arguments, **options):
        path = tmp_path / "signal.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return gpuhos.read(path, *arguments, **options)

    return read
