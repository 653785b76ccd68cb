import ast
import subprocess
import sys
from functools import cache
from pathlib import Path

import eh_cvx

ROOT = Path(eh_cvx.__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.glob("eh_cvx/**/*.py")
}
HEAVY = {"cvxpy", "distributed", "h5py", "joblib", "matplotlib", "numba", "pandas", "pint", "pvlib"}
HEAVY |= {"python_calamine", "rich", "scipy"}


def test_solving_loads_neither_cvxpy_nor_matplotlib():
    code = (
        "import sys, eh_cvx, eh_cvx.cli; eh_cvx.solve(eh_cvx.Scenario().draw());"
        "assert not {'cvxpy', 'matplotlib', 'pandas', 'scipy.optimize'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_public_names_exist_and_are_documented():
    homes = {name for names in eh_cvx._HOMES.values() for name in names}
    assert homes == set(eh_cvx.__all__) - {"__version__"}
    assert all(getattr(eh_cvx, name).__doc__ for name in homes)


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

    return set(walk(ast.parse(path.read_text()), ""))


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
