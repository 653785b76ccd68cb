"""A study ends when it is told to, and never waits in silence."""

import subprocess
import sys
import threading
import time

import psutil
import pytest
from regimes import SMALL

import eh_cvx
from eh_cvx.study import design, engines
from eh_cvx.study import worker as waiting


def sweep(methods, **options):
    return eh_cvx.sweep(SMALL, {"users": [2]}, methods, 2, progress=False, **{"jobs": 1} | options)


@pytest.mark.parametrize("stop", ["terminate", "kill"])
def test_workers_end_with_their_parent(tmp_path, stop):
    (tmp_path / "stuck.py").write_text(
        "import os, re\n"
        "def hang(now):\n"
        "    open(f'{os.getpid()}.pid', 'w').close()\n"
        "    re.match('(a*)*b', 'a' * 60)  # holds the GIL\n",
        encoding="utf-8",
    )
    (tmp_path / "s.toml").write_text(
        'draws = 2\nmethods = ["stuck:hang"]\n[grid]\nusers = [1, 2]', encoding="utf-8"
    )
    command = [sys.executable, "-m", "eh_cvx", "sweep", "s.toml", "--jobs", "2"]
    parent = psutil.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
    while parent.poll() is None and len(list(tmp_path.glob("*.pid"))) < 2:
        time.sleep(0.05)
    workers = [psutil.Process(int(path.stem)) for path in tmp_path.glob("*.pid")]
    getattr(parent, stop)()
    parent.wait()
    alive = [
        worker
        for worker in psutil.wait_procs(workers, timeout=2)[1]
        if worker.status() != psutil.STATUS_ZOMBIE
    ]
    for worker in alive:
        worker.kill()
    assert len(workers) == 2 and not alive


def test_a_hanging_policy_is_announced_and_ended(monkeypatch, capsys):
    threads = set()

    def spin(now):
        threads.add(threading.current_thread())
        while True:
            time.sleep(0.001)

    monkeypatch.setattr(waiting.Watch, "patience_s", 0.1)
    with pytest.warns(UserWarning, match="time_limit_s = 0.7"):
        table = sweep(["dual", spin], time_limit_s=0.7)
    assert list(table.status) == ["optimal", "failed"] * 2
    assert "for 'spin' on draw 0 at users = 2" in capsys.readouterr().err
    for thread in threads:
        thread.join(10)
        assert not thread.is_alive()


def test_a_policy_that_cannot_travel_is_refused(monkeypatch):
    monkeypatch.setattr(design.Design, "_chunk_size", lambda self, scenario: 1)
    lock = threading.Lock()
    with pytest.raises(eh_cvx.InputError, match="jobs=1"):
        sweep([lambda now: lock and 0.1], jobs=2)


class Homesick:
    """It needs a module that no worker has."""

    def __call__(self, now):
        return 0.1

    def __reduce__(self):
        return __import__, ("absent_module",)


@pytest.mark.filterwarnings("ignore")
def test_a_cluster_says_what_it_lacks(monkeypatch, tmp_path):
    from distributed import LocalCluster

    (tmp_path / "only_here.py").write_text("def flat(now):\n    return 0.1\n", encoding="utf-8")
    said = []
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster:
        address = cluster.scheduler_address
        monkeypatch.setattr(engines, "say", lambda text: said.append(text) or cluster.scale(1))
        sweep(["dual"], scheduler=address)
        assert "has no workers" in said[0]
        monkeypatch.syspath_prepend(tmp_path)
        assert sweep(["only_here:flat"], scheduler=address).equals(sweep(["only_here:flat"]))
        with pytest.raises(
            eh_cvx.InputError, match=r"cannot load method 'Homesick'.*absent_module"
        ):
            sweep([Homesick()], scheduler=address)
        monkeypatch.setattr(engines, "__version__", "99")
        with pytest.raises(eh_cvx.InputError, match="lacks eh-cvx 99"):
            sweep(["dual"], scheduler=address)
