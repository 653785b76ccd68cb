import math
import os
import pickle
import platform
import re
import subprocess
import sys
from unittest.mock import Mock

import llvmlite.binding
import numba
import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile
from regimes import CASES, EXPECTED

import eh_cvx
from eh_cvx.jit import entry, folder, late_kernel, linking
from eh_cvx.jit.instance import instance_arrays
from eh_cvx.jit.logarithm import log


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(folder, "folder_for", folder.folder_for.__wrapped__)
    return tmp_path


def is_loaded():
    """Whether a new process would find the kernel on disk. Its answer is right either way."""
    compiled = entry(log)
    assert compiled(5.0) == pytest.approx(math.log(5))
    return bool(compiled.stats.cache_hits)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:100], lambda data: data[:-900] + bytes(9) + data[-891:]],
    ids=["empty", "truncated", "zeroed"],
)
def test_a_damaged_cache_is_compiled_again_and_mended(cache, suffix, damage):
    assert (is_loaded(), is_loaded()) == (False, True)
    (path,) = cache.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert (is_loaded(), is_loaded()) == (False, True)


def test_a_cache_that_cannot_be_written_costs_only_time(cache, monkeypatch):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="No space"):
        patch.setattr(IndexDataCacheFile, "_save_data", full)
        assert not is_loaded()
    assert (is_loaded(), is_loaded()) == (False, True)


def _halved(number: float) -> float:
    return number / 2


def _halved_if_large(number):
    return _halved(number) if number > 1 else number


_halved.__module__ = _halved_if_large.__module__ = "eh_cvx.jit"  # which names their folder


def test_a_late_kernel_compiles_when_it_is_reached_and_ctrl_c_passes_through(cache, monkeypatch):
    late_kernel(_halved)
    compiled, dispatcher = entry(_halved_if_large), linking.dispatchers[_halved]
    assert compiled(1.0) == 1 and not dispatcher.overloads
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(linking, "compiled", Mock(side_effect=KeyboardInterrupt))
        compiled(4.0)
    assert compiled(4.0) == 2 and dispatcher.overloads


def test_every_instance_reaches_the_kernels_with_the_same_types():
    """A `Direct` entry does not look again, and would misread any others."""
    site = {"preset": "macro", "grid_cost": 2, "grid_availability": [1, 0], "traffic_bps": 1}
    record = eh_cvx.Harvest(np.full(4, 1), np.arange(8)[::2])
    plain = eh_cvx.Scenario(users=2, subcarriers=2, user_weights=[1, 2], battery_capacity_j=5)
    instances = [
        plain.draw(),
        plain.replace(**site).draw(),
        plain.replace(harvest_record=record).draw(),
        plain.with_channel(np.ones((2, 3, 2), int).T),
        plain.epoch_problem(np.ones((2, 2), "f4"), 1),
        pickle.loads(pickle.dumps(plain.draw())),
        plain.draw().replace(objective="energy", circuit_power_w=0),
    ]
    assert len({numba.typeof(instance_arrays(instance)) for instance in instances}) == 1


def run_python(code, **environment):
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


WORKSPACE = """
import eh_cvx
from eh_cvx.online.workspace import workspace_for
print(workspace_for(eh_cvx.Scenario(user_weights=[3, 3, 1, 3, 2]).draw()).group_of)
"""


def test_a_shared_kernel_compiles_once_with_progress_and_again_if_it_is_lost(tmp_path):
    def run():
        done = run_python(WORKSPACE, NUMBA_CACHE_DIR=str(tmp_path))
        assert done.stdout == "[0 0 1 0 2]\n"
        return done.stderr

    assert re.fullmatch(r"eh-cvx: compiling .*workspace event \(\d+ s\)\n", run())
    assert run() == ""
    (shared,) = tmp_path.rglob("*new_workspace*.nbc")
    shared.write_bytes(b"")
    assert re.fullmatch(r"eh-cvx: compiling .*workspace \(\d+ s\)\n", run())


LACKING = """
import numba.core.typing.templates, numba.core.registry as registry, eh_cvx
class Lacking(type(registry)):
    def __getattribute__(self, name):
        if name == "cpu_target" and "eh_cvx" in sys._getframe(1).f_code.co_filename:
            raise AttributeError(name)
        return super().__getattribute__(name)
import sys; registry.__class__ = Lacking
"""


def test_a_numba_that_lacks_an_internal_name_compiles_by_the_public_route():
    done = run_python(LACKING + WORKSPACE)
    assert done.stdout == "[0 0 1 0 2]\n"
    assert done.stderr.count("compile by Numba's public route") == 1 and "cpu_target" in done.stderr


@pytest.mark.slow
def test_the_whole_solver_compiles_by_the_public_route():
    code = f"""{LACKING}
for name in ("small_battery", "unequal_weights", "rate_floor_binds"):
    solution = eh_cvx.solve(eh_cvx.load_instance({str(CASES)!r} + f"/{{name}}.json"))
    print(solution.energy_efficiency if solution.status == "optimal" else 0)
"""
    done = run_python(code)
    assert "public route" in done.stderr
    expected = [EXPECTED[name] for name in ("small_battery", "unequal_weights", "rate_floor_binds")]
    assert list(map(float, done.stdout.split())) == pytest.approx(expected, rel=1e-8)


def test_so_does_a_numba_whose_internals_behave_otherwise(tmp_path):
    changed = "import numba.core.codegen as c; c.JITCodeLibrary.__init_subclass__ = classmethod("
    changed += "lambda cls: setattr(cls, '__init__', None))"
    done = run_python(changed + WORKSPACE, NUMBA_CACHE_DIR=str(tmp_path))
    assert done.stdout == "[0 0 1 0 2]\n" and "public route" in done.stderr
    assert not list(tmp_path.rglob("*.passed"))


def test_the_note_of_a_passed_trial_names_python_and_the_processor(tmp_path):
    run_python("import eh_cvx.jit", NUMBA_CACHE_DIR=str(tmp_path))
    (note,) = tmp_path.rglob("*.passed")
    assert platform.python_version() in note.name and platform.machine() in note.name
    assert llvmlite.binding.get_host_cpu_name() in note.name


CTRL_C = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
import eh_cvx.jit
from numba.core.codegen import CPUCodeLibrary
hook = CPUCodeLibrary._object_compiled_hook.__func__
def interrupted(cls, module, buffer):
    if once and once.pop():
        signal.raise_signal(signal.SIGINT)
    hook(cls, module, buffer)
from numba.core.registry import cpu_target
engine = cpu_target.target_context.codegen()._engine
engine.set_object_cache(lambda *a: interrupted(CPUCodeLibrary, *a),
    CPUCodeLibrary._object_getbuffer_hook)
from eh_cvx.jit.logarithm import log
compiled, once = eh_cvx.jit.entry(log), [True]
try:
    compiled(1.0)
except KeyboardInterrupt:
    print("interrupted", compiled(1.0), signal.getsignal(signal.SIGINT).__name__)
"""


def test_ctrl_c_inside_a_callback_of_llvm_is_an_interrupt(tmp_path):
    done = run_python(CTRL_C, NUMBA_CACHE_DIR=str(tmp_path))
    assert done.stdout == "interrupted 0.0 default_int_handler\n"


def test_the_kernels_run_as_plain_python():
    code = f"""
import eh_cvx
for name in ("small_battery", "user_floors"):
    print(eh_cvx.solve(eh_cvx.load_instance({str(CASES)!r} + f"/{{name}}.json")).energy_efficiency)
scenario = eh_cvx.Scenario(users=2, subcarriers=2, duration_s=0.4, min_rate_bps=0).pin(0)
small = dict(battery_levels=4, step_s=0.2, channel_curves=1)
for policy in (eh_cvx.make_policy("myopic", scenario), eh_cvx.make_policy("dp", scenario, **small)):
    assert eh_cvx.simulate(scenario.draw(), policy).energy_efficiency > 0
"""
    done = run_python(code, NUMBA_DISABLE_JIT="1")
    assert done.stderr == ""
    expected = [EXPECTED["small_battery"], EXPECTED["user_floors"]]
    assert list(map(float, done.stdout.split())) == pytest.approx(expected, rel=1e-8)
