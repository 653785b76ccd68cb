import ast
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

import eh_cvx

ROOT = Path(eh_cvx.__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.glob("eh_cvx/**/*.py")
}
HEAVY = {"cvxpy", "distributed", "h5py", "joblib", "matplotlib", "numba", "pandas", "pint", "pvlib"}
HEAVY |= {"charset_normalizer", "python_calamine", "rich", "scipy"}


def test_solving_loads_neither_cvxpy_nor_matplotlib():
    code = (
        "import sys, eh_cvx, eh_cvx.cli; eh_cvx.solve(eh_cvx.Scenario().draw());"
        "assert not {'cvxpy', 'matplotlib', 'pandas', 'scipy.optimize'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_public_names_exist_and_are_documented():
    assert len(eh_cvx.__all__) > 30
    assert all(getattr(eh_cvx, name).__doc__ for name in eh_cvx.__all__)


def _imports(path):
    """Each import's module, with the function that defers it, or "" at the top."""

    def walk(node, function):
        for child in ast.iter_child_nodes(node):
            if isinstance(child, ast.Import):
                yield from ((alias.name, function) for alias in child.names)
            elif isinstance(child, ast.ImportFrom):
                names = (f"{child.module}.{alias.name}" for alias in child.names)
                yield from ((n if n in MODULES else child.module, function) for n in names)
            elif "TYPE_CHECKING" not in ast.unparse(getattr(child, "test", ast.Pass())):
                yield from walk(child, child.name if type(child) is ast.FunctionDef else function)

    return set(walk(ast.parse(path.read_text(encoding="utf-8")), ""))


@cache
def _loads(module):
    """The heavy libraries that importing a module loads."""
    if module not in MODULES:
        return HEAVY & {module.partition(".")[0]}
    inner = (name for name, function in _imports(MODULES[module]) if not function)
    return set().union(*map(_loads, inner))


def test_an_import_is_deferred_only_to_keep_a_heavy_library_unloaded():
    needless = [
        f"{module}.{function} defers {name}"
        for module, path in MODULES.items()
        for name, function in _imports(path)
        if function not in ("", "save", "plot", "to_frame")
        and not _loads(name) - _loads(module)
        and name != "eh_cvx.jit.internal"  # which may fail to import
    ]
    assert not needless


def python(code, *arguments, **environment):
    command = [sys.executable, *(["-c", code] if code else ["-m", "eh_cvx"]), *arguments]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("code_page", ["cp1252", "cp850"])
def test_output_survives_any_code_page(code_page):
    assert b"phi" in python("", "solve", "-h", PYTHONIOENCODING=code_page)
    code = (
        "import eh_cvx; x = eh_cvx.Scenario(subcarriers=4, harvest_rate_w=5).draw();"
        "print(eh_cvx.verify(x, eh_cvx.solve(x.replace(harvest_cost=0.9)).allocation),"
        "eh_cvx.solve(x.replace(currency='\\u03bb')))"
    )
    assert b"Gbit/lambda" in python(code, PYTHONIOENCODING=code_page)


def test_a_first_sweep_leaves_pythons_random_state():
    python(
        "import random, eh_cvx; state = random.getstate();"
        "eh_cvx.sweep(eh_cvx.Scenario(subcarriers=2), {}, ['dual'], 2, jobs=1);"
        "assert random.getstate() == state"
    )


def test_every_text_file_is_opened_with_an_encoding():
    calls = [
        (path.name, node)
        for folder in ("eh_cvx", "tests", "benchmarks")
        for path in ROOT.glob(f"{folder}/**/*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Call) and getattr(node.func, "attr", "").endswith("_text")
    ]
    files = [(name, call) for name, call in calls if call.func.attr in ("read_text", "write_text")]
    assert files and not [name for name, call in files if "utf" not in ast.unparse(call)]


def test_the_citation_has_this_version():
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\nversion: {eh_cvx.__version__}\n" in citation
