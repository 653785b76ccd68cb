"""The paper's own method: Table I around the master iteration, with averaged primal recovery."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

import numpy as np

from eh_cvx.dinkelbach import dinkelbach, iterations
from eh_cvx.dual.oracle import load
from eh_cvx.energy.cheapest import least_weighted_energy_j
from eh_cvx.jit.instance import instance_arrays
from eh_cvx.jit.progress import compile_clock
from eh_cvx.model.instance import Instance
from eh_cvx.model.multipliers import Multipliers
from eh_cvx.results.allocation import Allocation
from eh_cvx.results.score import Score, score_fields, score_of
from eh_cvx.results.solution import Candidate, Judge, Solution, Timings
from eh_cvx.subgradient import steps as master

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
        self.prices = np.zeros(instance.shape[0], master.MULTIPLIERS)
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
        min_rates = self.min_rates * (
            1 + self.margin
        )  # the average nears a minimum rate from either side
        master.iterate(
            self.work, q, self.steps, self.prices, self.rate_prices, min_rates, links, draws_w
        )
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
