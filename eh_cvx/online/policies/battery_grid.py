"""Battery levels on a grid, and how arrivals move between them."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from eh_cvx.energy.draws import full_load_w
from eh_cvx.model.values import Floats
from eh_cvx.scenario.scenario import Scenario

Place = tuple[NDArray[np.intp], Floats]


def battery_grid(scenario: Scenario, spacing_j: float, points: int) -> Floats:
    """Levels up to the most that could ever be used: `spacing_j` apart near empty, then wider.

    Interpolating between levels acts as noise on the battery. It vanishes when one step's drain
    is a whole number of spacings, and it matters only near empty, where the value curves.
    """
    top_j = max(
        min(scenario.battery_capacity_j, full_load_w(scenario) * scenario.duration_s),
        1e-9 * spacing_j,
    )
    if top_j <= spacing_j * (points - 1):
        return np.linspace(0.0, top_j, points)
    index = np.arange(points)
    bend = np.maximum(index / (points - 1) - 2 / 3, 0.0) ** 3
    return np.asarray(index * spacing_j + bend / bend[-1] * (top_j - spacing_j * (points - 1)))


def radio_grid(scenario: Scenario, points: int) -> Floats:
    """Levels for a battery that feeds the radio alone, whose value curves as a root does."""
    arrivals = scenario.harvest_rate_w * scenario.duration_s / scenario.arrival_size_j
    most_j = scenario.arrival_size_j * (arrivals + 7 * np.sqrt(arrivals) + 7)
    usable_j = min(scenario.initial_energy_j + most_j, full_load_w(scenario) * scenario.duration_s)
    top_j = max(min(scenario.battery_capacity_j, usable_j), 1e-12 * usable_j)
    return np.asarray(top_j * np.linspace(0.0, 1.0, points) ** 2)


def with_inflow(scenario: Scenario, grid: Floats, seconds: float) -> Floats:
    """The levels, and more above a full battery: a step's steady harvest needs no room in it."""
    if grid[-1] < scenario.battery_capacity_j:
        return grid
    return np.append(grid, grid[-1] + seconds * np.linspace(0, full_load_w(scenario), 33)[1:])


def locate(grid: Floats, values: Floats) -> Place:
    """For each value, clipped to the grid: the index of its cell, and how far along it lies."""
    position = np.interp(values, grid, np.arange(len(grid)))
    cell = np.minimum(position.astype(int), len(grid) - 2)
    return cell, position - cell


def _counts(scenario: Scenario, seconds: float) -> tuple[Floats, Floats]:
    """Numbers of arrivals, and their chances. Bernoulli's come once for each whole block."""
    mean = seconds * scenario.harvest_rate_w / scenario.arrival_size_j
    spread = 7 * np.sqrt(mean) + 7
    counts = np.unique(np.linspace(max(mean - spread, 0), mean + spread, 200).round())
    if scenario.arrivals == "bernoulli":
        tosses, chance = round(seconds / scenario.coherence_time_s), scenario.arrival_chance
        heads = np.minimum(counts, tosses)
        logs = special.xlogy(heads, chance) + special.xlog1py(tosses - heads, -chance)
        logs -= special.betaln(heads + 1, tosses - heads + 1) + np.log(tosses + 1)
        return counts, np.exp(logs) * (counts <= tosses) * np.gradient(counts)
    logs = special.xlogy(counts, mean) - mean - special.gammaln(counts + 1)
    return counts, np.exp(logs) * np.gradient(counts)


def arrival_matrix(scenario: Scenario, grid: Floats, seconds: float) -> sparse.csr_array:
    """M with (M @ V)[i] = E V(level i + what arrives in `seconds`), capped at the top."""
    counts, chance = _counts(scenario, seconds)
    counts, chance = counts[chance > 1e-6], chance[chance > 1e-6]
    capacity_j = scenario.battery_capacity_j
    levels_j = np.minimum(grid, capacity_j)[:, None] + counts * scenario.arrival_size_j
    # A record flows in steadily, while an arrival must fit in the battery.
    cell, along = locate(
        grid, levels_j if scenario.harvest_record else levels_j.clip(max=capacity_j)
    )
    rows = np.broadcast_to(np.arange(len(grid))[:, None], (2, *cell.shape))
    weights = np.array((1 - along, along)) * chance / chance.sum()
    weights[weights < 1e-12] = 0.0
    matrix = sparse.csr_array(
        (weights.ravel(), (rows.ravel(), np.ravel((cell, cell + 1)))), shape=(len(grid),) * 2
    )
    matrix.eliminate_zeros()
    return matrix
