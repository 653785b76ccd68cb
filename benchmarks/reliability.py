"""How often each solver fails on small random instances, with and without our scaling."""

import warnings
from collections import Counter

import cvxpy as cp
import numpy as np
from common import CONIC, Bench
from joblib import Parallel, delayed

import eh_cvx
from eh_cvx.api.solvers import SOLVERS
from eh_cvx.crosscheck.paper_regimes import EXTENDED, PAPER
from eh_cvx.crosscheck.regimes import draw
from eh_cvx.dinkelbach import dinkelbach
from eh_cvx.energy.battery import supply_and_room

RECIPES = PAPER | EXTENDED
OUTCOMES = ("right", "right, unproved", "off, and says so", "off, called optimal", "no answer")


def textbook(x, solver):
    """(17) in SI units, as one would first write it. Returns the efficiency and the last status."""
    epochs, subcarriers, users = x.shape
    share, power = (cp.Variable((epochs * subcarriers, users), nonneg=True) for _ in range(2))
    battery, grid, spill = (cp.Variable(epochs, nonneg=True) for _ in range(3))
    nats = -cp.rel_entr(share, share + cp.multiply(x.cnr_per_w.reshape(-1, users), power))
    bits = x.subcarrier_bandwidth_hz / np.log(2) * np.repeat(x.durations_s, subcarriers) @ nats
    transmit = cp.sum(cp.reshape(power, (epochs, subcarriers * users), order="C"), axis=1)
    supply, room = supply_and_room(x)
    stored = cp.cumsum(supply - cp.multiply(x.durations_s, battery) - spill)
    rules = [stored >= 0, stored <= room, grid <= x.max_grid_power_w, cp.sum(share, axis=1) <= 1]
    rules += [battery + grid == x.circuit_power_w + transmit / x.amplifier_efficiency]
    rules += [transmit <= x.max_transmit_power_w] + [spill == 0] * (x.overflow == "forbid")
    rules += [cp.sum(bits) >= x.min_bits] * (x.min_bits > 0) + [bits >= x.user_min_bits] * bool(
        x.user_min_bits.any()
    )
    q, utility, energy = (
        cp.Parameter(nonneg=True),
        x.user_weights @ bits,
        x.durations_s @ (x.harvest_cost * battery + grid),
    )
    problem = cp.Problem(cp.Maximize(utility - q * energy), rules)

    def inner(_, value):
        q.value = max(value, 0)
        problem.solve(solver=solver.upper(), **{"max_iters": 2500} if solver == "scs" else {})
        if problem.status not in cp.settings.SOLUTION_PRESENT:
            raise cp.SolverError(problem.status)
        share.value, power.value = np.maximum(share.value, 1e-200), np.maximum(power.value, 0)
        return utility.value, max(energy.value, 1e-200)

    history = np.empty((10, 3))
    _, bits_found, energy_found = history[
        dinkelbach(inner, None, 0.0, SOLVERS[solver].tolerance / 30, history) - 1
    ]
    return bits_found / energy_found, problem.status


def outcomes(number):
    warnings.simplefilter("ignore")
    instance = draw(list(RECIPES)[number % len(RECIPES)], 1000 + number)
    exact = eh_cvx.solve(instance)
    report = eh_cvx.verify(instance, exact.allocation, tolerance=1e-9)
    proved = exact.status == "optimal" and report.feasible and abs(report.gap) < 1e-8
    found = [
        (
            "dual",
            "closed form",
            OUTCOMES[0] if proved else OUTCOMES[2 + (exact.status == "optimal")],
        )
    ]
    forms = [(solver, form) for solver in CONIC for form in ("Dinkelbach", "one-shot", "unscaled")]
    forms = [pair for pair in forms if pair != ("scs", "one-shot")]  # slow, and like the other form
    for solver, form in forms:
        try:
            if form == "unscaled":
                value, status = textbook(instance, solver)
            else:
                solution = eh_cvx.solve(instance, solver, one_shot=form == "one-shot")
                value, status = solution.energy_efficiency, solution.status
        except (eh_cvx.SolverError, eh_cvx.InfeasibleError, cp.SolverError, ValueError):
            found.append((solver, form, "no answer"))
            continue
        right = (
            abs(value / report.upper_bound - 1) <= SOLVERS[solver].tolerance
            and status != "violated"
        )
        found.append(
            (
                solver,
                form,
                OUTCOMES[status != "optimal"] if right else OUTCOMES[2 + (status == "optimal")],
            )
        )
    return found


def main():
    bench = Bench(__doc__)
    results = Parallel(1 if bench.quick else -1)(
        delayed(outcomes)(n) for n in range(1 if bench.quick else 1000)
    )
    counts = Counter(entry for result in results for entry in result)
    rows = [
        {"solver": solver, "form": form} | {name: counts[solver, form, name] for name in OUTCOMES}
        for solver, form, _ in results[0]
    ]
    bench.table("reliability", rows)


if __name__ == "__main__":
    main()
