import subprocess
import sys

import eh_cvx


def test_solving_loads_neither_cvxpy_nor_matplotlib():
    code = (
        "import sys, eh_cvx; eh_cvx.solve(eh_cvx.Scenario().draw());"
        "assert not {'cvxpy', 'matplotlib', 'pandas'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_public_names_exist_and_are_documented():
    homes = {name for names in eh_cvx._HOMES.values() for name in names}
    assert homes == set(eh_cvx.__all__) - {"__version__"}
    assert all(getattr(eh_cvx, name).__doc__ for name in homes)
