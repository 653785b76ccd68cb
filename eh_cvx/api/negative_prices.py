"""The plan at prices of which some are negative.

An optimum that is paid to waste energy is of no use, so C17 forbids that. The radio then takes
the load that it would take at any prices, and only the supply is left to choose. That is a linear
programme, and its multipliers give the bound. See "Negative prices" in docs/site.md.
"""

from collections.abc import Callable
from time import perf_counter

import numpy as np

from eh_cvx.check.report import assess
from eh_cvx.check.verdict import Tolerance
from eh_cvx.energy.advice import require_energy_balance
from eh_cvx.energy.balance import least_load_w, least_transmit_w
from eh_cvx.energy.cheapest import cheapest_supply
from eh_cvx.energy.draws import full_load_w, load_at_w, with_the_rest
from eh_cvx.model.errors import rounded_up
from eh_cvx.model.instance import (
    Instance,
    block_gains,
    refuse_negative_prices,
    with_negative_prices_as_zero,
)
from eh_cvx.model.multipliers import Multipliers
from eh_cvx.model.station import fixed_q, with_objective
from eh_cvx.results.allocation import with_draws
from eh_cvx.results.score import score, score_fields, score_of
from eh_cvx.results.solution import Solution

MOST_EPOCHS = 120_000
"""A year in steps of five minutes. The linear programme's time grows faster than the epochs."""

_OF_THE_RADIO = (
    "durations_s", "user_weights", "subcarrier_bandwidth_hz", "epoch_min_bits",
    "max_transmit_power_w", "circuit_power_w", "amplifier_efficiency", "sleep_power_w",
    "max_bits_per_hz", "mcs",
)  # fmt: skip
_BY_WHOM = "At negative prices the draws come from a linear programme, which HiGHS solved."


def require_plannable(x: Instance) -> None:
    """Refuse negative prices where the objective or the size rules out a proof."""
    if x.objective == "efficiency":
        why = "bits per cost have no meaning where the cost can be zero or less"
        refuse_negative_prices(x, why, 'Choose objective = "energy" or "throughput".')
    if x.objective == "subtractive" and x.q:
        why = "the subtractive form then has no plan that we can prove"
        refuse_negative_prices(x, why, 'Choose objective = "energy" or "throughput".')
    if x.shape[0] > MOST_EPOCHS:
        why = f"a plan at such prices is limited to {MOST_EPOCHS:,} epochs, not {x.shape[0]:,}"
        refuse_negative_prices(x, why, "Use a shorter horizon, or longer steps.")


def at_true_prices(x: Instance, solve: Callable[[Instance], Solution], held: Tolerance) -> Solution:
    """`solve` plans the radio, on an instance without negative prices."""
    require_plannable(x)
    as_zero, counts_bits = with_negative_prices_as_zero(x), fixed_q(x) == 0
    require_energy_balance(as_zero)
    radio = solve(as_zero if counts_bits else _radio_alone(x))
    started = perf_counter()
    load_w = load_at_w(x, radio.allocation.awake, radio.allocation.transmit_power_w)
    supply = cheapest_supply(x, load_w)
    allocation = with_draws(radio.allocation, with_the_rest(x, load_w, supply.battery_w))
    bound_j = supply.bound_j
    if not counts_bits:  # the bound is for the least load, and not the solver's word for it
        least_w = least_load_w(x, least_transmit_w(x))
        if not np.allclose(load_w, least_w, rtol=1e-12, atol=0.0):
            bound_j = cheapest_supply(x, least_w).bound_j
    report = assess(x, allocation, radio.bound if counts_bits else bound_j, held.violation)

    if not counts_bits and {"C5", "C10"} & {*report.violated}:
        solve(as_zero)  # which raises if they are out of reach
        why = "with a minimum rate beyond the traffic, no plan that wastes nothing can be proved"
        fix = "State the rate as traffic_bps, and set min_rate_bps = 0 (min_bits, user_min_bits)."
        refuse_negative_prices(x, why, fix)
    if not counts_bits and "C16" in report.violated:
        solve(as_zero)
        refuse_negative_prices(x, "with deadlines, no plan that wastes nothing can be proved")
    if bound_j == -np.inf:
        why = "the battery would overflow unless energy is wasted"
        refuse_negative_prices(x, why, 'Set overflow = "spill".')
    bill = score(
        x.replace(**with_objective("energy")), allocation, report.user_bits, supply.bound_j
    )
    if bill.gap > held.gap:
        why = (
            "the battery could gain by burning energy in its own losses or limits, so the cheapest "
            f"plan that dumps none is proved only to {bill.gap:.1e}"
        )
        enough = rounded_up(1.1 * max(bill.gap, report.gap), 1)
        refuse_negative_prices(x, why, f"Accept that with tolerance = {enough:g}.")

    status, message = held.judge(report.gap, report.worst_violation, radio.message)
    no_level = np.full(x.shape[0], np.inf)
    prices = Multipliers(1.0, supply.battery_price, no_level, 0.0, np.zeros(x.shape[2]))
    return Solution(
        instance=x,
        allocation=allocation,
        solver=radio.solver,
        status=status,
        message=f"{message} {_BY_WHOM}".strip(),
        **score_fields(score_of(report), report.energy_efficiency),
        worst_violation=report.worst_violation,
        user_bits=report.user_bits,
        multipliers=radio.multipliers if counts_bits else prices,
        traffic_prices=radio.traffic_prices if counts_bits else None,
        fair_weights=radio.fair_weights,
        history=radio.history,
        timings=radio.timings._replace(solve_s=radio.timings.solve_s + perf_counter() - started),
    )


def _radio_alone(x: Instance) -> Instance:
    """With an ample grid at one price, its optimum carries the traffic at the least load."""
    return Instance(
        **{key: getattr(x, key) for key in _OF_THE_RADIO},
        cnr_per_w=block_gains(x),  # type: ignore[arg-type]
        objective="energy",
        max_grid_power_w=2 * full_load_w(x),
        arrivals_j=0 * x.durations_s,
        battery_capacity_j=0.0,
        harvest_cost=1.0,
        min_bits=0.0,
    )
