"""The constraints that the barrier method prices, and the supply as their linear part.

Each epoch has four rows, and then each floor has one. A row reads

    what the subcarriers add + Σ coefficient · variable = target,    0 ≤ variable ≤ upper.

An inequality has a slack among the variables. Bits are counted as nats per hertz.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from eh_cvx.dual.planner import Planner
from eh_cvx.energy.battery import battery_path
from eh_cvx.energy.cheapest import directed
from eh_cvx.energy.draws import portions_w, split_w, table
from eh_cvx.energy.load import full_load_w
from eh_cvx.energy.sources import TRANCHES
from eh_cvx.model.values import Floats

POWER, TRAFFIC, LOAD, BALANCE = range(4)
"""An epoch's rows: its radiated energy, C11, C4, and the battery's level."""

TRANSMIT, SPILL, LEVEL, WASTE, SURPLUS = range(TRANCHES, TRANCHES + 5)
"""An epoch's variables after its tranches. All are in joules but the last, the slack of C11."""

ROWS, VARIABLES = BALANCE + 1, SURPLUS + 1


class Rows(NamedTuple):
    """The variables are by kind and then by epoch. The floors' slacks and their fraction follow."""

    matrix: Any  # sparse
    target: Floats
    upper: Floats
    cost: Floats  # in U_TP


def pose_rows(planner: Planner, seeks_fraction: bool) -> Rows:
    """With `seeks_fraction` the floors are multiplied by the last variable."""
    x, epochs = planner.instance, planner.problem.epochs.view(np.ndarray)
    length, count, floors = x.durations_s, len(epochs), len(planner.floors)
    at, inf = np.arange(count), np.full(count, np.inf)
    sources = table(x)
    size_w, sign, tranche_cost, drain = directed(sources, count)
    coefficients: dict[tuple[int, int], Any] = {
        (POWER, TRANSMIT): 1.0,
        (POWER, WASTE): -1.0,
        (TRAFFIC, SURPLUS): -1.0,
        (LOAD, TRANSMIT): -1 / x.amplifier_efficiency,
        **{(LOAD, n): sign[n] for n in range(TRANCHES)},
        **{(BALANCE, n): -drain[n] for n in range(len(sources.battery))},
        (BALANCE, SPILL): -1.0,
        (BALANCE, LEVEL): -1.0,
    }
    floor_rows, first_slack = ROWS * count + np.arange(floors), VARIABLES * count
    floor_nats = planner.floors / planner.problem.station.bits_per_nat
    parts: list[tuple[Any, Any, Any]]
    parts = [(ROWS * at + r, v * count + at, value) for (r, v), value in coefficients.items()]
    parts += [
        (ROWS * at[1:] + BALANCE, LEVEL * count + at[:-1], epochs["carries"][1:]),
        (floor_rows, first_slack + np.arange(floors), -1.0),
        (floor_rows, first_slack + floors, -floor_nats),
    ]
    row, column, value = np.hstack([np.broadcast_arrays(*part) for part in parts])
    shape = ROWS * count + floors, first_slack + floors + 1
    matrix = sparse.csc_array((value, (row.astype(int), column.astype(int))), shape)

    # The last level is counted from C12's floor. Limits that nothing can reach are lowered.
    most_j, charged_j = full_load_w(x) * length, -sources.battery[0].start_w * length
    reachable_j = np.minimum(2 * np.cumsum(epochs["supply_j"] + charged_j), epochs["room_j"])
    held_j = np.append(0.0, reachable_j[:-1]) + epochs["supply_j"] + charged_j
    upper = np.zeros((VARIABLES, count))
    upper[TRANSMIT] = x.max_transmit_power_w * length
    stored, outside = slice(len(sources.battery)), slice(len(sources.battery), TRANCHES)
    upper[outside] = np.minimum(size_w[outside] * length, 2 * (most_j + charged_j))
    unlimited = np.where(held_j > 0, inf, 0.0)
    reach_j = np.where(sign[stored] < 0, upper[outside].sum(axis=0), unlimited)
    reach_j[(sign[stored] > 0) & (drain[stored] == 0)] = np.inf
    upper[stored] = np.minimum(size_w[stored] * length, reach_j)
    upper[SPILL] = unlimited if x.overflow == "spill" else 0.0
    upper[LEVEL] = np.maximum(reachable_j - epochs["floor_j"], 0.0)
    upper[WASTE] = inf
    upper[SURPLUS] = np.where(x.epoch_min_bits > 0, inf, 0.0)
    cost = np.zeros((VARIABLES, count))
    cost[:TRANCHES] = tranche_cost
    target = np.zeros((count, ROWS))
    target[:, TRAFFIC] = epochs["nats"] * length
    target[:, LOAD] = x.circuit_power_w * length
    target[:, BALANCE] = epochs["floor_j"] - epochs["supply_j"]
    return Rows(
        matrix,
        np.append(target, floor_nats * (not seeks_fraction)),
        np.concatenate((upper.ravel(), np.full(floors, np.inf), [np.inf if seeks_fraction else 0])),
        np.append(cost, np.zeros(floors + 1)),
    )


def slacks(rows: Rows) -> NDArray[np.bool_]:
    """The variables that only make an equation of a row whose price must stay above zero."""
    epochs = (len(rows.upper) - len(rows.target) - 1) // (VARIABLES - ROWS)
    return np.append(np.arange(len(rows.upper) - 1) >= WASTE * epochs, False)


def planned(planner: Planner) -> Floats:
    """The variables of the planner's present plan, but for the slacks."""
    x, steps = planner.instance, planner.problem.steps[0].view(np.ndarray)
    found, draw_w = np.zeros((VARIABLES, len(steps))), steps["battery_w"]
    battery, outside = table(x)
    found[:TRANCHES] = np.abs([*portions_w(battery, draw_w), *split_w(outside, steps["outside_w"])])
    found[TRANSMIT] = steps["demand_w"]
    found *= x.durations_s
    path = battery_path(x, draw_w)
    found[LEVEL], found[SPILL] = path.end_j - planner.problem.epochs["floor_j"], path.spilled_j
    return np.concatenate((found.ravel(), 0 * planner.floors, [1.0]))
