"""Seeded variants made of random atoms, and a plain CVXPY model that knows nothing of ours."""

import warnings
from types import SimpleNamespace

import cvxpy as cp
import numpy as np

import eh_cvx
from eh_cvx.crosscheck.regimes import draw
from eh_cvx.results.added import Quantities, quantities_of
from eh_cvx.results.allocation import delivered_bits
from eh_cvx.results.score import score_of

REGIMES = ("paper_like", "unequal_weights", "small_battery", "abundant", "low_snr", "no_harvest")

# Each atom maps a vector to a scalar. f(u·v) = u^degree·f(v), where it has a degree.
CONVEX = {
    "max": (cp.max, 1),
    "norm_inf": (lambda v: cp.norm_inf(v - cp.mean(v)), 1),
    "norm1": (lambda v: cp.norm1(cp.diff(v)), 1),
    "norm2": (cp.norm2, 1),
    "pnorm": (lambda v: cp.pnorm(v, 3), 1),
    "std": (cp.std, 1),
    "ptp": (cp.ptp, 1),
    "cummax": (lambda v: cp.mean(cp.cummax(v)), 1),
    "sum_largest": (lambda v: cp.sum_largest(v, 2), 1),
    "sum_squares": (cp.sum_squares, 2),
    "square": (lambda v: cp.max(cp.square(v)), 2),
    "power": (lambda v: cp.sum(cp.power(cp.abs(v), 1.7, approx=False)), 1.7),
    "lambda_max": (lambda v: cp.lambda_max(cp.bmat([[v[0], v[1]], [v[1], v[-1]]])), 1),
    "pos": (lambda v: cp.sum(cp.pos(v - 0.5)), None),
    "huber": (lambda v: cp.sum(cp.huber(v - 0.5, 0.3)), None),
    "exp": (lambda v: cp.mean(cp.exp(v)), None),
    "log_sum_exp": (lambda v: cp.log_sum_exp(3 * v), None),
    "logistic": (lambda v: cp.sum(cp.logistic(v)), None),
    "inv_pos": (lambda v: cp.sum(cp.inv_pos(v + 0.5)), None),
}
CONCAVE = {
    "min": (cp.min, 1),
    "sum_smallest": (lambda v: cp.sum_smallest(v, 2), 1),
    "geo_mean": (cp.geo_mean, 1),
    "harmonic_mean": (cp.harmonic_mean, 1),
    "sqrt": (lambda v: cp.sum(cp.sqrt(v)), 0.5),
    "minimum": (lambda v: cp.sum(cp.minimum(v, 0.8)), None),
    "log1p": (lambda v: cp.sum(cp.log1p(3 * v)), None),
}
OUTER = (lambda f: f, lambda f: f, lambda f: cp.maximum(f, 0.5), lambda f: cp.square(cp.pos(f)))
ENERGY_SIDE = ("power_w", "transmit_power_w", "battery_draw_w", "grid_draw_w")
GOODS = ("user_bits", "epoch_bits")


class RandomVariant:
    """Up to three constraints and costs, and perhaps a utility. An even allocation meets them."""

    def __init__(self, seed):
        self.seed, rng = seed, np.random.default_rng([seed, 0])
        x = draw(str(rng.choice(REGIMES)), seed, (4, 3, int(rng.integers(2, 4))))
        best = eh_cvx.solve(x).allocation
        power_w = np.full(x.shape, 0.7 * best.transmit_power_w.mean() / np.prod(x.shape[1:]))
        even = eh_cvx.Allocation.from_powers(x, np.full(x.shape, 1 / x.shape[2]), power_w)
        self.even, best = (quantities_of(x, a, delivered_bits(x, a)) for a in (even, best))
        pairs = zip(self.even, best, strict=True)
        self.sizes = Quantities._make(max(a.max(), b.max()) or 1.0 for a, b in pairs)
        self.sizes = self.sizes._replace(battery_draw_w=10.0, grid_draw_w=10.0)
        self.energy_j = x.durations_s @ (x.harvest_cost * even.battery_draw_w + even.grid_draw_w)
        objective = str(rng.choice(["efficiency", "efficiency", "throughput", "energy"]))
        floor = 0.9 * self.even.user_bits.sum() * (objective == "energy")
        self.instance = x.replace(objective=objective, min_bits=floor)

    def __call__(self, model, odd_units=True):
        """With `odd_units`, an atom's argument is up to a million times larger or smaller."""
        rng, objective = np.random.default_rng([self.seed, 1]), self.instance.objective

        def term(atoms, keys):
            """An atom of one of the quantities: in the model, and at the even allocation."""
            key, (atom, degree) = rng.choice(keys), atoms[rng.choice(list(atoms))]
            unit, size = 10.0 ** rng.integers(-6, 7), getattr(self.sizes, key)
            unit = unit if degree and odd_units else 1.0
            own = cp.Variable(getattr(self.even, key).size)
            v = cp.vec(getattr(model, key), order="C") * (unit / size)
            if (form := rng.random()) < 0.3:  # through a variable of its own
                rule = own <= v if atoms is CONCAVE else own >= v if form < 0.2 else own == v
                model.add_constraint(f"own {rng.integers(10**9)}", rule)
                v = own
            at_even = atom(cp.Constant(getattr(self.even, key).ravel() / size)).value
            return atom(v) / unit ** (degree or 1), float(at_even)

        for n in range(rng.integers(1, 4)):
            if (kind := rng.random()) < 0.25:
                good, at_even = term(CONCAVE, GOODS)
                model.add_constraint(f"floor {n}", good >= rng.uniform(0.6, 0.95) * at_even)
                continue
            (bad, at_even), outer = term(CONVEX, ENERGY_SIDE), OUTER[rng.integers(len(OUTER))]
            bad, at_even = outer(bad), float(outer(cp.Constant(at_even)).value)
            if kind < 0.6 or objective == "throughput":
                model.add_constraint(f"limit {n}", bad <= at_even + rng.uniform(0.02, 0.3))
            else:
                price = rng.uniform(0.05, 1) * self.energy_j / (at_even + 1)
                model.add_cost(f"cost {n}", price * cp.pos(bad))
        if objective != "energy" and rng.random() < 0.5:
            model.set_utility(term(CONCAVE, GOODS)[0] - 3 * (objective == "throughput"))


def plain_optimum(variant):
    """(17) with the variant, as one would first write it. NaN if Clarabel is not sure of it."""
    x = variant.instance
    (epochs, subcarriers, users), length = x.shape, x.durations_s
    unit_w, bits_per_nat = variant.sizes.power_w, x.subcarrier_bandwidth_hz / np.log(2)
    share, power, rate = (cp.Variable((epochs, subcarriers * users), nonneg=True) for _ in range(3))
    battery, grid, spill = (cp.Variable(epochs, nonneg=True) for _ in range(3))
    snr = x.cnr_per_w.reshape(share.shape) * unit_w
    received = cp.multiply(1 / (1 + snr), share + cp.multiply(snr, power))
    transmit = unit_w * cp.sum(power, axis=1)
    arrivals = np.minimum(x.arrivals_j, x.battery_capacity_j)
    stored = cp.cumsum(arrivals - cp.multiply(length, battery) - spill)
    bits = bits_per_nat * np.diag(length) @ rate @ np.tile(np.eye(users), (subcarriers, 1))
    bit_unit = variant.even.user_bits.sum()
    rules = [
        rate <= cp.multiply(np.log1p(snr), share) - cp.rel_entr(share, received),
        share @ np.repeat(np.eye(subcarriers), users, axis=0) <= 1,
        battery + grid == x.circuit_power_w + transmit / x.amplifier_efficiency,
        stored >= 0,
        stored <= x.battery_capacity_j - np.append(arrivals[1:], 0),
        grid <= x.max_grid_power_w,
        transmit <= x.max_transmit_power_w,
        cp.sum(bits) / bit_unit >= x.min_bits / bit_unit,
    ]
    energies, utilities = [length @ (x.harvest_cost * battery + grid)], []
    model = SimpleNamespace(
        power_w=unit_w * power,
        transmit_power_w=transmit,
        battery_draw_w=battery,
        grid_draw_w=grid,
        user_bits=cp.sum(bits, axis=0),
        epoch_bits=cp.sum(bits, axis=1),
        add_constraint=lambda name, rule: rules.append(rule),
        add_cost=lambda name, cost: energies.append(cost),
        set_utility=utilities.append,
    )
    variant(model, odd_units=False)
    unit = 1.0 if utilities else bit_unit
    utility, energy = (
        sum(utilities) if utilities else x.user_weights @ model.user_bits,
        sum(energies),
    )

    def most(objective):
        problem = cp.Problem(cp.Maximize(objective), rules)
        for variable in problem.variables():  # CVXPY's sum_largest can fail on old values
            variable.value = None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for step in (0.9, 0.7):
                try:
                    tight = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-9)
                    problem.solve("CLARABEL", max_step_fraction=step, **tight)
                except cp.SolverError:
                    continue
                if problem.status == "optimal":
                    return problem.solution.opt_val
        return np.nan

    if x.objective == "energy":
        return -most(-energy / variant.energy_j) * variant.energy_j
    if x.objective == "throughput":
        return most(utility / unit) * unit
    q = 1e-3 * unit / variant.energy_j
    for _ in range(30):
        if np.isnan(most((utility - q * energy) / unit)):
            return np.nan
        last, q = q, float(utility.value / energy.value)
        if abs(q - last) < 1e-8 * q:
            break
        unit = abs(utility.value)  # the solver's tolerance is absolute below 1
    return q


def outcome(seed):
    """Ours beside the plain model's. That is solved to about 1e-7, and ours is proved to 1e-6."""
    variant = RandomVariant(seed)
    try:
        found = eh_cvx.solve(variant.instance, "clarabel", variant=variant)
    except (eh_cvx.SolverError, eh_cvx.InfeasibleError):
        return "not proved"
    if found.status != "optimal":
        return "not proved"
    if np.isnan(plain := plain_optimum(variant)):
        return "proved, with no plain answer"
    size = max(abs(plain), score_of(found).least_scale)
    agrees = max(abs(found.value - plain), abs(found.bound - plain)) <= 2e-6 * size
    return "proved, and agrees" if agrees else "wrongly proved"
