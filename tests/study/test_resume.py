"""Stored rows stand only for the policy that made them."""

import json
import shutil
import sys
import textwrap
import types

import pandas as pd
import pytest
from regimes import CASES, SMALL

import eh_cvx
from eh_cvx.study import worker
from eh_cvx.study.fingerprint import reach

HEAD = """
import dataclasses, enum, functools, math, typing
import numpy as np
import eh_cvx
"""

# Each defines `policy`, whose behaviour depends on the number written as VALUE.
SURE = {
    "constant": "P = VALUE\ndef policy(now): return P",
    "helper": "def f(): return VALUE\ndef policy(now): return (lambda: f())()",
    "partial": "def f(a, now): return a * VALUE\npolicy = functools.partial(f, 1)",
    "partial keyword": "def f(now, a): return a[0]\npolicy = functools.partial(f, a=[VALUE])",
    "default": "def policy(now, p=VALUE): return p",
    "keyword default": "def policy(now, *, p=VALUE): return p",
    "closure": "def make(p): return lambda now: p['a']\npolicy = make({'a': VALUE})",
    "function attribute": "def policy(now): return policy.p\npolicy.p = VALUE",
    "bound method": """
        class P:
            def __init__(self, p): self.p = [p]
            def decide(self, now): return self.p[0]
        policy = P(VALUE).decide""",
    "long array": """
        class P:
            table = np.zeros(5000)
            def __call__(self, now): return self.table[2500]
        P.table[2500] = VALUE
        policy = P()""",
    "base class": """
        class Base:
            @property
            def p(self): return self.q()
            @staticmethod
            def q(): return VALUE
        class policy(Base):
            def __call__(self, now): return self.p""",
    "slots": """
        @dataclasses.dataclass(frozen=True, slots=True)
        class P:
            p: float
            def __call__(self, now): return math.fabs(self.p)
        policy = P(VALUE)""",
    "named tuple and enum": """
        class T(typing.NamedTuple):
            p: float
        class Level(enum.Enum):
            LOW = T(VALUE)
        def policy(now): return Level.LOW.value.p""",
    "cached helper": "@functools.cache\ndef f(): return VALUE\ndef policy(now): return f()",
    "decorated": """
        def scaled(f):
            @functools.wraps(f)
            def wrapper(now): return VALUE * f(now)
            return wrapper
        @scaled
        def policy(now): return np.float64(1)""",
    "vectorised": "f = np.vectorize(lambda x: VALUE)\ndef policy(now): return float(f(1))",
    "another module": """
        other = type(np)("other")
        other.P = VALUE
        def policy(now): return getattr(other, "P")""",
    "make_policy option": """
        policy = eh_cvx.make_policy("myopic", eh_cvx.Scenario(), iterations=int(10 * VALUE))""",
    "make_policy scenario": """
        scenario = eh_cvx.Scenario(harvest_rate_w=0, coherence_time_s=5 * VALUE)
        policy = eh_cvx.make_policy("myopic", scenario)""",
}
UNSURE = {
    "open": "def policy(now): return float(open(PATH).read())",
    "renamed loader": "from numpy import loadtxt as f\ndef policy(now): return float(f(PATH))",
    "path": "import pathlib\nP = pathlib.Path(PATH)\ndef policy(now): return eval(P.read_text())",
    "environment": "import os\ndef policy(now): return float(os.environ['POWER'])",
    "late import": "def policy(now):\n    import os\n    return float(os.getenv('POWER'))",
}


def build(source, value, path=""):
    module = sys.modules["mine"] = types.ModuleType("mine")
    text = textwrap.dedent(source).replace("VALUE", str(value)).replace("PATH", repr(str(path)))
    exec(HEAD + text, vars(module))
    return module.policy


def sweep(policy, out=None, draws=3):
    methods = {"dual": "dual", "mine": policy}
    return eh_cvx.sweep(SMALL, {"users": [2]}, methods, draws, out=out, jobs=1, progress=False)


@pytest.fixture
def runs(monkeypatch):
    """One entry for each simulation that a study makes."""
    made, simulated = [], worker.run_policy
    monkeypatch.setattr(worker, "run_policy", lambda *args: made.append(1) or simulated(*args))
    return made


@pytest.mark.parametrize("source", SURE.values(), ids=SURE)
def test_a_change_is_refused_and_no_change_resumes(source, tmp_path, runs):
    first = sweep(policy := build(source, 0.1), tmp_path)
    with pytest.raises(eh_cvx.InputError, match=r"methods\.mine has changed"):
        sweep(build(source, 0.2), tmp_path, draws=4)
    runs.clear()
    for same in (policy, build(source, 0.1)):
        pd.testing.assert_frame_equal(sweep(same, tmp_path), first)
    assert not runs and len(list(tmp_path.rglob("cell*.json"))) == 1


@pytest.mark.parametrize("source", UNSURE.values(), ids=UNSURE)
def test_what_looks_outside_is_run_again(source, tmp_path, monkeypatch):
    def at(value):
        (tmp_path / "power").write_text(value, encoding="utf-8")
        monkeypatch.setenv("POWER", value)
        return sweep(build(source, None, tmp_path / "power"), tmp_path / "study")

    pd.testing.assert_frame_equal(at("0.1"), at("0.1"))
    with pytest.raises(eh_cvx.InputError, match="has changed"):
        at("0.2")


def test_options_of_a_class_count(tmp_path):
    class Flat:
        def __init__(self, powers):
            self.powers = powers

        def __call__(self, now):
            return self.powers[0]

    sweep({"policy": Flat, "powers": [0.1]}, tmp_path)
    with pytest.raises(eh_cvx.InputError, match="has changed"):
        sweep({"policy": Flat, "powers": [0.2]}, tmp_path)


def test_a_used_built_in_policy_is_still_the_same():
    policy = eh_cvx.make_policy("priced", SMALL)
    before = reach(policy).digest
    eh_cvx.simulate(SMALL.replace(users=2).draw(), policy)
    assert before is not None and reach(policy).digest == before


def test_a_random_policy_that_changed_gets_new_rows(tmp_path):
    source = "def policy(now): return VALUE * (1 + np.random.default_rng().random() / 1e4)"
    sweep(build(source, 0.1), tmp_path)
    stored = {path: path.read_bytes() for path in tmp_path.rglob("*.json")}
    fresh = sweep(build(source, 0.2), tmp_path).energy_efficiency
    assert list(fresh) == pytest.approx(list(sweep(lambda now: 0.2).energy_efficiency), rel=1e-3)
    assert all(path.read_bytes() == data for path, data in stored.items())


def test_failed_runs_are_tried_again(tmp_path, runs):
    with pytest.warns(UserWarning, match="failed"):
        sweep(lambda now: 0.1 if now.time_s < 1 else None, tmp_path)
    projected = sweep(lambda now: 0.1, tmp_path)
    runs.clear()
    pd.testing.assert_frame_equal(sweep(lambda now: 0.1, tmp_path), projected)
    assert not runs and projected.met_constraints.all()


@pytest.mark.filterwarnings("ignore:.*was begun with")
def test_a_folder_without_fingerprints_is_confirmed_once(tmp_path, runs):
    folder = shutil.copytree(CASES.parent / "version_1" / "own_study", tmp_path / "study")
    (chunk,) = folder.glob("chunks/*")
    stored = chunk.read_text(encoding="utf-8")
    with pytest.raises(eh_cvx.InputError, match="has changed"):
        sweep(build(SURE["constant"], 0.2), folder)
    for expected_runs in (3, 0):
        runs.clear()
        table = sweep(build(SURE["constant"], 0.1), folder)
        assert list(table.energy_efficiency) == json.loads(stored)["rows"]["energy_efficiency"]
        assert len(runs) == expected_runs and chunk.read_text(encoding="utf-8") == stored


SITE = {"users": 2, "subcarriers": 2, "min_rate_bps": 0}
HOURS = {"duration_s": 7200, "coherence_time_s": 3600, "harvest_rate_w": 0}


def tariff(seed):
    return eh_cvx.Scenario(**SITE, **HOURS, grid_cost="day.csv").draw(seed)


def record(seed):
    return eh_cvx.Scenario(**SITE, harvest_record="day.csv").draw(seed)


def reading(now):
    return 0.01 * float(eh_cvx.read_harvest("day.csv").total_wh > 100)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("world", "method", "column"),
    [(tariff, "dual", "price"), (record, "dual", "power_w"), (SMALL, reading, "power_w")],
    ids=["tariff", "record", "policy"],
)
def test_a_file_that_a_run_read_is_known_by_its_digest(
    tmp_path, monkeypatch, runs, world, method, column
):
    def study(value):
        rows = (f"2024-01-01 {hour:02}:00,{value * (1 + hour % 2)}\n" for hour in range(24))
        (tmp_path / "day.csv").write_text(f"time,{column}\n{''.join(rows)}", encoding="utf-8")
        return eh_cvx.sweep(world, None, [method], 2, jobs=1, progress=False, out="study")

    monkeypatch.chdir(tmp_path)
    first = study(1)
    assert "failed" not in {*first.status}
    with pytest.raises(eh_cvx.InputError, match=r"day\.csv"):
        study(5)
    runs.clear()
    pd.testing.assert_frame_equal(study(1), first)
    assert not runs
