"""Every solver in every form, on one instance of (17) and one of (40) at the paper's size."""

from functools import partial

from common import CONIC, FORMS, Bench, isolated
from problems import one_event


def main():
    bench = Bench(__doc__)
    contenders = [("dual", "Dinkelbach"), ("subgradient", "Dinkelbach")]
    contenders += [(solver, form) for solver in CONIC for form in FORMS]
    if bench.quick:
        contenders = [contenders[0], contenders[2]]
    problems = {"(17)": bench.scenario.draw, "(40)": partial(one_event, bench.scenario)}
    rows = [
        {"problem": problem, "solver": solver, "form": form}
        | isolated(make, solver, FORMS.get(form, {}), 90)
        for problem, make in problems.items()
        for solver, form in contenders
    ]
    bench.table("solvers", rows)


if __name__ == "__main__":
    main()
