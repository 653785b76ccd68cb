"""The paper's own method: Table I around the master iteration, with averaged primal recovery."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

import numpy as np

from eh_cvx.dinkelbach import dinkelbach, iterations
from eh_cvx.dual.oracle import load
from eh_cvx.dual.supply import level_at
from eh_cvx.dual.waterfilling import assign, credit, level_reaching, set_weight, water_fill
from eh_cvx.dual.workspace import Workspace
from eh_cvx.energy.cheapest import least_weighted_energy_j
from eh_cvx.jit import Records, entry, kernel, record, small_kernel
from eh_cvx.jit.instance import instance_arrays
from eh_cvx.jit.progress import compile_clock
from eh_cvx.model.instance import Instance
from eh_cvx.model.multipliers import Multipliers
from eh_cvx.model.values import Floats
from eh_cvx.results.allocation import Allocation
from eh_cvx.results.score import Score, score_fields, score_of
from eh_cvx.results.solution import Candidate, Judge, Solution, Timings

# The paper's master iteration: the corrected updates (28) to (32), compiled.
#
# With one epoch they are (47) to (50). Each step is scaled by the price that it moves and by
# the size of its constraint, since the printed updates mix quantities that lie decades apart.

_FIRST_STEP, _TAPER, _GENTLE_START = 0.7, 0.9, 2000
"""Steps shrink as 1/√n from the first, and a round ends with them cut by the taper. A round of N
steps starts as if N / _GENTLE_START were behind it, so that it keeps what the last one found."""

_GRID_DAMPING = 4
"""μ moves this many times more slowly, since a small change of it swaps the sources."""

MULTIPLIERS = record(
    [
        ("causality", "f8"),  # γ_j
        ("capacity", "f8"),  # β_{j+1}
        ("grid_cap", "f8"),  # μ_j
        ("transmit_cap", "f8"),  # ψ_j / ε
        ("battery_price", "f8"),
        ("mean_battery_price", "f8"),
    ]
)


@entry
def iterate(
    work: Workspace,
    q: float,
    steps: int,
    prices: Records,
    rate_prices: Floats,
    min_rates: Floats,
    links: Floats,
    draws_w: Floats,
) -> None:
    """Take `steps` steps, and average the allocation and prices over the second half of them.

    `min_rates` holds the minimum rate of each group (C10) and then that of C5. `rate_prices` holds
    their multipliers in row 0, and receives the averages in row 1.
    """
    groups, last = work.groups[0], len(min_rates) - 1
    for n in range(steps):
        size = _FIRST_STEP * (1.0 - _TAPER * n / steps) / (n + 1 + steps / _GENTLE_START) ** 0.5
        part = 1.0 / (steps - steps // 2) if n >= steps // 2 else 0.0
        for g in range(last):
            set_weight(groups, g, work.base_weights[g] + rate_prices[0, g] + rate_prices[0, last])
            groups[g].bits = 0.0
        price = 0.0
        for j in range(len(prices) - 1, -1, -1):
            price += prices[j].causality - prices[j].capacity
            prices[j].battery_price = price
            prices[j].mean_battery_price += part * price
        _respond(work, q, size, part, prices, links, draws_w)
        bits = 0.0
        for g in range(last):
            bits += groups[g].bits
        for g in range(last + 1):
            rate_prices[1, g] += part * rate_prices[0, g]
            if min_rates[g] > 0.0:  # (30)
                lack = 1.0 - (groups[g].bits if g < last else bits) / min_rates[g]
                rate_prices[0, g] = _project(
                    rate_prices[0, g], size * groups[min(g, last - 1)].weight, lack
                )


@kernel
def _respond(
    work: Workspace,
    q: float,
    size: float,
    part: float,
    prices: Records,
    links: Floats,
    draws_w: Floats,
) -> None:
    """Solve the subproblems (22) to (27) at the prices, and move the prices by the violations."""
    station, tables, groups = work.station, work.tables, work.groups[0]
    stored_j = elapsed_s = 0.0
    for j in range(len(prices)):
        elapsed_s += work.epochs[j].duration_s
    energy_step = size / len(prices) ** 0.5
    for j in range(len(prices)):
        epoch, price = work.epochs[j], prices[j]
        from_battery, from_grid = q * station.harvest_cost + price.battery_price, q + price.grid_cap
        marginal = max(min(from_battery, from_grid) + price.transmit_cap, 0.0)
        most = level_reaching(tables, groups, epoch.block, 2 * station.max_transmit_power_w)
        level = min(level_at(station, marginal), most)
        power_w = water_fill(tables, groups, epoch.block, level)[0]
        credit(groups, station.bits_per_nat * epoch.duration_s)
        load_w = station.circuit_power_w + power_w / station.amplifier_efficiency
        battery_w = load_w if from_battery <= from_grid else 0.0
        if part > 0.0:
            assign(tables, groups, epoch.block, level, part, links[0, j], links[1, j])
            draws_w[0, j] += part * battery_w
            draws_w[1, j] += part * (load_w - battery_w)
        stored_j += epoch.supply_j - epoch.duration_s * battery_w
        if price.battery_price < 0.0:  # the Lagrangian then gains by spilling all it can
            stored_j -= station.may_spill * (
                epoch.supply_j + station.battery_capacity_j - epoch.max_level_j
            )
        scale_j, least = station.circuit_power_w * elapsed_s, q * min(station.harvest_cost, 1.0)
        step = energy_step * max(from_battery, least)
        price.causality = _project(price.causality, step, -stored_j / scale_j)  # (28)
        price.capacity = _project(
            price.capacity, step, (stored_j - epoch.max_level_j) / scale_j
        )  # (29)
        over_w = load_w - battery_w - station.max_grid_power_w
        price.grid_cap = _project(
            price.grid_cap, size * from_grid / _GRID_DAMPING, over_w / load_w
        )  # (31)
        over = power_w / station.max_transmit_power_w - 1.0
        price.transmit_cap = _project(price.transmit_cap, size * max(marginal, least), over)  # (32)


@small_kernel
def _project(multiplier: float, step: float, violation: float) -> float:
    return max(multiplier + step * min(max(violation, -1.0), 1.0), 0.0)


DEFAULT_STEPS = 1_000_000


class SubgradientRun:
    """Rounds of ever more, ever smaller steps. `check` repairs and judges each average."""

    def __init__(
        self,
        instance: Instance,
        check: Callable[[Candidate], Solution],
        judge: Judge,
        tolerance: float,
    ) -> None:
        self.instance, self.check, self.judge = instance, check, judge
        self.started, self.compiled, self.check_s = perf_counter(), compile_clock.seconds, 0.0
        self.work = load.call(instance_arrays(instance))
        self.min_rates = np.zeros(len(self.work.base_weights) + 1)
        self.min_rates[self.work.group_of], self.min_rates[-1] = (
            instance.user_min_bits,
            instance.min_bits,
        )
        self.margin = tolerance / 30
        self.prices = np.zeros(instance.shape[0], MULTIPLIERS)
        self.rate_prices = np.zeros((2, len(self.min_rates)))
        self.answers: list[Solution] = []
        self.gaps: list[tuple[int, float]] = []
        self.steps, self.taken = 0, 0

    def solve(self, max_iterations: int, max_steps: int) -> Solution:
        """Stop when the gap is proved, or after `max_steps` master steps in all."""
        rows = np.empty((max_iterations, 3))
        q, count, self.steps = self._first_q(), 0, min(250, max_steps)
        while count < max_iterations and self.taken < max_steps:
            self.steps = min(self.steps, max_steps - self.taken)
            passes = min(3, (max_steps - self.taken) // self.steps)
            # Passes go on when q has all but settled, since the prices are then still moving.
            count += dinkelbach(SubgradientRun._inner, self, q, 1e-9, rows[count:][:passes])
            if self.judge(self.gaps[-1][1], self.answers[0].worst_violation, "")[0] == "optimal":
                break
            q, self.steps = max(rows[count - 1, 1] / rows[count - 1, 2], 1e-6 * q), 2 * self.steps
        (best, tightest), found = self.answers, self._score()
        advice = 'The method is slow: raise solver_options["steps"], or use the dual solver.'
        status, message = self.judge(found.gap, best.worst_violation, advice)
        compile_s = compile_clock.seconds - self.compiled
        solve_s = perf_counter() - self.started - compile_s - self.check_s
        return replace(
            best,
            status=status,
            message=message,
            **score_fields(found, best.energy_efficiency),
            multipliers=tightest.multipliers,
            history=iterations(rows[:count]),
            gap_history=tuple(self.gaps),
            timings=Timings(compile_s, solve_s, self.check_s),
        )

    def _score(self) -> Score:
        """The best value so far, beside the tightest bound."""
        best, tightest = self.answers
        return score_of(tightest)._replace(value=best.energy_efficiency)

    def _first_q(self) -> float:
        """Table I starts at q = 0, where the steps would have no scale. This is a rough q*."""
        instance = self.instance
        snr = instance.cnr_per_w * instance.max_transmit_power_w / instance.shape[1]
        rates = (instance.user_weights * np.log2(1 + snr)).max(axis=2).sum(axis=1)
        bits = instance.subcarrier_bandwidth_hz * rates @ instance.durations_s
        return max(float(bits) / least_weighted_energy_j(instance) / 2, 1e-40)

    def _inner(self, q: float) -> tuple[float, float]:
        instance = self.instance
        epochs, subcarriers, users = instance.shape
        links, draws_w = np.zeros((2, epochs, users, subcarriers)), np.zeros((2, epochs))
        self.prices["mean_battery_price"] = self.rate_prices[1] = 0.0
        # The average nears a minimum rate from either side.
        min_rates = self.min_rates * (1 + self.margin)
        iterate(self.work, q, self.steps, self.prices, self.rate_prices, min_rates, links, draws_w)
        self.taken += self.steps
        checking = perf_counter()
        rates, price = self.rate_prices[1], self.prices["mean_battery_price"].copy()
        multipliers = Multipliers(
            q, price, np.ones(len(price)), float(rates[-1]), rates[self.work.group_of]
        )
        share, power_w = links.swapaxes(2, 3)
        # The draws are either averaged too, or follow (26) and (27): the battery goes first.
        found = [
            self.check(Candidate(Allocation(share, power_w, draws_w[0], grid_w), multipliers))
            for grid_w in (draws_w[1], 0 * draws_w[1])
        ]
        self.check_s += perf_counter() - checking
        known = found + self.answers
        best, tightest = min(known, key=_rank), min(known, key=lambda answer: answer.upper_bound)
        self.answers = [best, tightest]
        self.gaps.append((self.taken, np.inf if best.status == "violated" else self._score().gap))
        latest = min(found, key=_rank)
        bits = float(latest.user_bits @ instance.user_weights)
        return bits, bits / latest.energy_efficiency if bits > 0 else least_weighted_energy_j(
            instance
        )


def _rank(answer: Solution) -> tuple[float, float]:
    return answer.worst_violation * (answer.status == "violated"), -answer.energy_efficiency
