import pytest

import eh_cvx


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "record.csv").write_bytes(text.encode(encoding))
        return eh_cvx.read_harvest(tmp_path / "record.csv", **options)

    return read
