"""The paper's master iteration: the corrected updates (28) to (32), compiled.

With one epoch they are (47) to (50). Each step is scaled by the price that it moves and by
the size of its constraint, since the printed updates mix quantities that lie decades apart.
"""

from eh_cvx.dual.supply import level_at
from eh_cvx.dual.waterfilling import assign, credit, level_reaching, set_weight, water_fill
from eh_cvx.dual.workspace import Workspace
from eh_cvx.jit import Records, entry, kernel, record, small_kernel
from eh_cvx.model.values import Floats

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
