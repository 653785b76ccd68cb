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
    carried: Any  # `stored`, one epoch earlier
    transmit: Any  # Σ_i Σ_k P̃, by epoch
    occupancy: Any  # Σ_k s, by epoch and subcarrier
    user_bits: Any  # Σ_j Σ_i l_j·C, by user
    epoch_bits: Any  # Σ_i Σ_k l_j·C, by epoch
    # Zero in the paper, and by epoch:
    spilled: Any  # what the battery could not hold
    converted: Any  # what it lost in charging and discharging
    leaked: Any  # what it lost as the last epoch ended
    charging: Any  # the power with which the grid charges it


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
    # Beyond the paper:
    grid_cost: Any  # c_j; 1 in the paper. `max_grid` is then by epoch too.
    steady: Any  # h_j; `supply` includes l_j·h_j
    charge_loss: Any  # 1 − η_c
    discharge_loss: Any  # 1/η_d − 1
    leak: Any  # 1 − λ_{j−1}
    max_charging: Any
    epoch_min_bits: Any  # R_j
    final: Any  # the least level at the end


def capacity(v: Variables, d: Data) -> cp.Expression:
    """(15): s·ln(1 + Γ·P̃/s) = s·ln c − rel_entr(s, (s + Γ·P̃)/c)."""
    received = cp.multiply(d.per_centre, v.share) + cp.multiply(d.gain, v.power)
    return cp.multiply(d.log_centre, v.share) - cp.rel_entr(v.share, received)


def weighted_bits(v: Variables, d: Data) -> cp.Expression:
    """U of (15)."""
    return d.weights @ v.user_bits


def weighted_energy(v: Variables, d: Data) -> cp.Expression:
    """U_TP of (16)."""
    return d.length @ (d.harvest_cost * v.battery + cp.multiply(d.grid_cost, v.grid))


def objective(v: Variables, d: Data, q: Any) -> cp.Maximize:
    """(17), for Dinkelbach's parameter q."""
    return cp.Maximize(weighted_bits(v, d) - q * weighted_energy(v, d))


def constraints(v: Variables, d: Data) -> dict[str, cp.Constraint]:
    """C1 to C9 of (17), and C10 of Remark 2."""
    drawn = cp.multiply(d.length, v.battery - v.charging)
    lost = v.spilled + v.converted + v.leaked
    return {
        "capacity": v.rate <= capacity(v, d),
        "battery": v.stored + lost == v.carried + d.supply - drawn,
        "C1": v.stored >= 0,
        "C2": v.stored <= d.room,
        "C3": v.grid <= d.max_grid,
        "C4": d.circuit + d.epsilon * v.transmit + v.charging - v.battery - v.grid == 0,
        "C5": cp.sum(v.user_bits) >= d.min_bits,
        "C6": v.transmit <= d.max_transmit,
        "C7": v.share[d.contested] >= 0,
        "C8": v.occupancy <= d.whole,
        "C9": cp.hstack([v.power, v.battery, v.grid]) >= 0,
        "C10": v.user_bits[d.floored] >= d.user_min_bits,
    }


# Beyond the paper. Throughput is `objective` at q = 0, and energy is it at q = 1 with no weights.


def real_battery(v: Variables, d: Data) -> dict[str, cp.Constraint]:
    """Conversion losses, leakage, charging from the grid, and a level to end on."""
    surplus = cp.multiply(d.length, d.steady - v.battery + v.charging)
    return {
        "losses": v.converted >= cp.maximum(d.charge_loss * surplus, -d.discharge_loss * surplus),
        "leakage": v.leaked == cp.multiply(d.leak, v.carried),
        "charging": v.charging <= d.max_charging,
        "C12": v.stored[-1] >= d.final,
    }


def real_load(v: Variables, d: Data) -> dict[str, cp.Constraint]:
    """Traffic that cannot wait."""
    return {"C11": v.epoch_bits >= d.epoch_min_bits}
