import json
import sys
from types import SimpleNamespace

import pytest

from eh_cvx import cli


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("warnings.formatwarning", None)  # restored afterwards

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["eh-cvx", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            cli.main()
        out, err = capsys.readouterr()
        return SimpleNamespace(
            code=stopped.value.code, out=out, err=err, json=lambda: json.loads(out)
        )

    return run
