"""Problems (17) and (40) of arXiv:1302.4721 in CVXPY. With one epoch, (17) is (40).

Every conic solve runs this code. It holds in any consistent units: `conic/` chooses them, drops
the links that cannot matter, and builds `Variables` and `Data`. A link is an (epoch, subcarrier,
user); the battery and the grid each have one draw per epoch.
"""

from typing import Any, NamedTuple

import cvxpy as cp


class Variables(NamedTuple):
    """The unknowns, and the sums of them that the constraints speak of."""

    share: Any  # s, by link
    power: Any  # P̃ = s·P, by link
    rate: Any  # C, by link
    battery: Any  # P_C^E + εΣP̃^E, by epoch
    grid: Any  # P_C^N + εΣP̃^N, by epoch
    stored: Any  # the battery's level at each epoch's end
    spilled: Any  # what it could not hold; zero in the paper
    carried: Any  # `stored`, one epoch earlier
    transmit: Any  # Σ_i Σ_k P̃, by epoch
    occupancy: Any  # Σ_k s, by epoch and subcarrier
    user_bits: Any  # Σ_j Σ_i l_j·C, by user


class Data(NamedTuple):
    """The constants. Any of them may be a CVXPY expression."""

    length: Any  # l_j
    supply: Any  # E_in[j]
    room: Any  # E_max − E_in[j + 1]
    gain: Any  # Γ/c. Any c > 0 gives the same rate; c = 1 + Γ suits the solvers.
    per_centre: Any  # 1/c
    log_centre: Any  # ln c
    weights: Any  # α_k
    harvest_cost: Any  # φ
    epsilon: Any  # ε
    circuit: Any  # P_C
    max_grid: Any  # P_N
    max_transmit: Any  # P_max
    min_bits: Any  # R_min
    user_min_bits: Any  # R_min,k of the users in `floored`
    floored: Any  # the set D of Remark 2
    contested: Any  # the links whose share is not fixed
    whole: Any  # 1, the share of a whole subcarrier


def capacity(v: Variables, d: Data) -> cp.Expression:
    """(15): s·ln(1 + Γ·P̃/s) = s·ln c − rel_entr(s, (s + Γ·P̃)/c)."""
    received = cp.multiply(d.per_centre, v.share) + cp.multiply(d.gain, v.power)
    return cp.multiply(d.log_centre, v.share) - cp.rel_entr(v.share, received)


def weighted_bits(v: Variables, d: Data) -> cp.Expression:
    """U of (15)."""
    return d.weights @ v.user_bits


def weighted_energy(v: Variables, d: Data) -> cp.Expression:
    """U_TP of (16)."""
    return d.length @ (d.harvest_cost * v.battery + v.grid)


def objective(v: Variables, d: Data, q: Any) -> cp.Maximize:
    """(17), for Dinkelbach's parameter q."""
    return cp.Maximize(weighted_bits(v, d) - q * weighted_energy(v, d))


def constraints(v: Variables, d: Data) -> dict[str, cp.Constraint]:
    """C1 to C9 of (17), and C10 of Remark 2."""
    drawn = cp.multiply(d.length, v.battery)
    return {
        "capacity": v.rate <= capacity(v, d),
        "battery": v.stored + v.spilled == v.carried + d.supply - drawn,
        "C1": v.stored >= 0,
        "C2": v.stored <= d.room,
        "C3": v.grid <= d.max_grid,
        "C4": d.circuit + d.epsilon * v.transmit - v.battery - v.grid == 0,
        "C5": cp.sum(v.user_bits) >= d.min_bits,
        "C6": v.transmit <= d.max_transmit,
        "C7": v.share[d.contested] >= 0,
        "C8": v.occupancy <= d.whole,
        "C9": cp.hstack([v.power, v.battery, v.grid]) >= 0,
        "C10": v.user_bits[d.floored] >= d.user_min_bits,
    }
