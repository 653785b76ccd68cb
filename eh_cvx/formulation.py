"""Problems (17) and (40) of arXiv:1302.4721 in CVXPY. With one epoch, (17) is (40).

Every conic solve runs this code. It holds in any consistent units: `conic/` chooses them, drops
what cannot matter, and builds the records below. A link is an (epoch, subcarrier, user).
"""

from typing import NamedTuple, TypeAlias

import cvxpy as cp
from cvxpy import Constraint, Expression
from scipy import sparse

from eh_cvx.model.values import Floats

Value: TypeAlias = float | Floats | Expression
"""A constant. It is an expression where it is a parameter, or scales with the one-shot form."""


class Variables(NamedTuple):
    """The unknowns."""

    share: Expression  # s, by link
    power: Expression  # P̃ = s·P, by link
    rate: Expression  # C, by link
    battery: Expression  # P_C^E + εΣP̃^E, by epoch
    grid: Expression  # P_C^N + εΣP̃^N, by epoch
    stored: Expression  # the battery's level as each epoch ends
    # Zero or absent in the paper, but for τ = 1:
    charging: Expression  # the power with which grid and generator charge the battery
    discharge: Expression  # what it gives at its terminals, where that has a cost or a limit
    losses: dict[str, Expression]  # what else leaves it, by cause
    generator: Expression  # f, by epoch
    awake: Expression  # τ, by epoch
    mean: Expression | None = None  # under fairness, U / Σα
    sent: Expression | None = None  # with queues, bits by (epoch, user)


class Gains(NamedTuple):
    """Γ by link, about a centre c. Any c > 0 gives the same rate; c = 1 + SNR suits the solvers."""

    centred: Value  # Γ/c
    inverse: Value  # 1/c
    log: Value  # ln c


class Data(NamedTuple):
    """The constants."""

    by_epoch: sparse.csr_array  # Σ_i Σ_k, as a matrix over the links
    by_subcarrier: sparse.csr_array  # Σ_k
    by_user: sparse.csr_array  # Σ_j Σ_i
    length: Floats  # l_j
    gains: Gains
    weights: Floats  # α_k
    supply: Value  # E_in[j]
    room: Value  # E_max − E_in[j + 1]
    harvest_cost: float  # φ
    grid_cost: Floats  # c_j, which is 1 in the paper
    generator_cost: float  # c_G
    wear_cost: float
    epsilon: float  # ε
    circuit: Value  # P_C
    max_grid: Value  # P_N
    max_transmit: Value  # P_max
    min_bits: Value  # R_min
    user_min_bits: Value  # R_min,k of Remark 2
    whole: Value  # 1, the share of a whole subcarrier


# The paper.


def capacity(v: Variables, gains: Gains) -> Expression:
    """C of (15): s·ln(1 + Γ·P̃/s) = s·ln c − rel_entr(s, (s + Γ·P̃)/c)."""
    received = cp.multiply(gains.inverse, v.share) + cp.multiply(gains.centred, v.power)
    return cp.multiply(gains.log, v.share) - cp.rel_entr(v.share, received)


def user_bits(v: Variables, d: Data) -> Expression:
    """Σ_j Σ_i l_j·C, or with queues the part of that which is sent."""
    if v.sent is not None:
        return cp.sum(v.sent, axis=0)
    return d.by_user.multiply(d.length @ d.by_epoch) @ v.rate


def weighted_bits(v: Variables, d: Data) -> Expression:
    """U of (15), or the fair one."""
    return d.weights @ user_bits(v, d) if v.mean is None else d.weights.sum() * v.mean


def weighted_energy(v: Variables, d: Data) -> Expression:
    """U_TP of (16)."""
    plant = d.generator_cost * v.generator + d.wear_cost * v.discharge
    return d.length @ (d.harvest_cost * v.battery + cp.multiply(d.grid_cost, v.grid) + plant)


def carried(v: Variables) -> Expression:
    """What the last epoch left in the battery."""
    return sparse.eye_array(v.stored.size, k=-1) @ v.stored


def objective(v: Variables, d: Data, q: Value) -> cp.Maximize:
    """(17), for Dinkelbach's parameter q."""
    return cp.Maximize(weighted_bits(v, d) - q * weighted_energy(v, d))


def constraints(v: Variables, d: Data) -> dict[str, Constraint]:
    """C1 to C9 of (17), and C10 of Remark 2."""
    transmit, bits = d.by_epoch @ v.power, user_bits(v, d)
    drawn = cp.multiply(d.length, v.battery - v.charging)
    return {
        "capacity": v.rate <= capacity(v, d.gains),
        "battery": v.stored + sum(v.losses.values()) == carried(v) + d.supply - drawn,
        "C1": v.stored >= 0,
        "C2": v.stored <= d.room,
        "C3": v.grid <= d.max_grid,
        "C4": d.circuit + d.epsilon * transmit + v.charging - v.battery - v.grid - v.generator == 0,
        "C5": cp.sum(bits) >= d.min_bits,
        "C6": transmit <= d.max_transmit,
        "C7": v.share >= 0,
        "C8": d.by_subcarrier @ v.share <= d.whole,
        "C9": cp.hstack([v.power, v.battery, v.grid]) >= 0,
        "C10": bits >= d.user_min_bits,
    }


# Beyond the paper. The subtractive form is `objective` as it stands. Throughput is it at q = 0,
# and energy is it at q = 1 with no weights. Spill is a loss that need only be positive.


class Site(NamedTuple):
    """The constants of a real site."""

    steady: Value  # h_j; `supply` includes l_j·h_j
    charge_loss: float  # 1 − η_c
    discharge_loss: float  # 1/η_d − 1
    leak: Floats  # 1 − λ_{j−1}
    max_charging: Value
    epoch_min_bits: Value  # R_j
    final: Value  # the least level at the end
    max_stored: Value  # η_c·R_c
    max_discharge: Value  # R_d
    max_generator: Value  # P_G
    asleep: Value  # P_S
    waking: float  # P_C − P_S
    burst: float  # P_max, which τ multiplies
    epoch_of_subcarrier: sparse.csr_array


def with_sleep(v: Variables, d: Data, site: Site) -> Data:
    """The circuit's load, P_max and the whole subcarrier hold only for the time awake."""
    return d._replace(
        circuit=site.asleep + site.waking * v.awake,
        max_transmit=site.burst * v.awake,
        whole=site.epoch_of_subcarrier @ v.awake,
    )


def time_awake(v: Variables, d: Data, site: Site) -> Constraint:
    """C13. C6 and C9 keep τ from falling below zero."""
    return v.awake <= d.whole


def generator_cap(v: Variables, d: Data, site: Site) -> Constraint:
    """C14."""
    return v.generator <= site.max_generator


def discharging(v: Variables, d: Data, site: Site) -> Constraint:
    """The battery gives what the steady harvest does not."""
    return v.discharge >= v.battery - v.charging - site.steady


def discharge_limit(v: Variables, d: Data, site: Site) -> Constraint:
    """C15."""
    return v.discharge <= site.max_discharge


def charge_limit(v: Variables, d: Data, site: Site) -> Constraint:
    """What is offered beyond R_c is lost."""
    surplus = site.steady - v.battery + v.charging
    return v.losses["converted"] >= cp.multiply(d.length, surplus - site.max_stored)


def conversion(v: Variables, d: Data, site: Site) -> Constraint:
    """The battery loses a part of what goes in, and of what comes out."""
    surplus = cp.multiply(d.length, site.steady - v.battery + v.charging)
    lost = cp.maximum(site.charge_loss * surplus, -site.discharge_loss * surplus)
    return v.losses["converted"] >= lost


def leakage(v: Variables, d: Data, site: Site) -> Constraint:
    """It loses a part of its level as each epoch ends."""
    return v.losses["leaked"] == cp.multiply(site.leak, carried(v))


def grid_charging(v: Variables, d: Data, site: Site) -> Constraint:
    """The charger's limit."""
    return v.charging <= site.max_charging


def final_level(v: Variables, d: Data, site: Site) -> Constraint:
    """C12."""
    return v.stored[-1] >= site.final


def epoch_bits(v: Variables, d: Data) -> Expression:
    """Σ_i Σ_k l_j·C, or with queues the part of that which is sent."""
    if v.sent is not None:
        return cp.sum(v.sent, axis=1)
    return cp.multiply(d.length, d.by_epoch @ v.rate)


def traffic(v: Variables, d: Data, site: Site) -> Constraint:
    """C11: bits that cannot wait."""
    return epoch_bits(v, d) >= site.epoch_min_bits


class Queues(NamedTuple):
    """Data that arrives. All is in bits, by (epoch, user)."""

    carried: Expression  # Σ_i l_j·C
    queued: Expression  # Q, as each epoch ends
    arrivals: Value  # A
    buffer: Value  # B
    due: Value  # D, all that has fallen due


def queues(sent: Expression, q: Queues) -> dict[str, Constraint]:
    """A queue is a second battery. What a full buffer drops is its spill."""
    waiting = sparse.eye_array(sent.shape[0], k=-1) @ q.queued
    return {
        "carried": sent <= q.carried,
        "not negative": sent >= 0,
        "queue": sent + q.queued <= waiting + q.arrivals,
        "empty queue": q.queued >= 0,
        "buffer": sent + q.queued <= q.buffer,
        "C16": cp.cumsum(sent, axis=0) >= q.due,
    }


class Radio(NamedTuple):
    """A cap, a table or streams. The streams' powers, and any that is wasted, add up to P̃."""

    powers: list[Expression]  # by stream and link
    gains: list[Gains]
    top_snr: float  # at which a stream reaches its top rate
    lines: Floats | None  # of a table's envelope, as (rate at zero, slope)


def real_radio(v: Variables, radio: Radio) -> list[Constraint]:
    """C ≤ Σ_m s·f(Γ_m·P̃_m/s), where f is ln(1 + x) or the least of some lines, up to its top."""
    rates, rules = [], []
    for power, gains in zip(radio.powers, radio.gains, strict=True):
        snr = cp.multiply(gains.centred / gains.inverse, power)  # times s
        if radio.lines is None:
            rates.append(capacity(v._replace(power=power), gains))
        else:
            rates.append(cp.min(cp.vstack([a * v.share + b * snr for a, b in radio.lines]), axis=0))
        if radio.top_snr < float("inf"):
            rules.append(snr / radio.top_snr <= v.share)
    return [v.rate <= sum(rates), *rules]


def power_mean(mean: Expression, bits: Expression, omega: Floats, a: float) -> list[Constraint]:
    """mean ≤ (Σ ω_k·B_k^(1−a))^(1/(1−a)). In exponential cones no order has to be rounded."""

    def below(x: Expression, u: Expression, v: Expression, theta: float) -> Constraint:
        """x ≤ u^θ·v^(1−θ)."""
        return theta * cp.rel_entr(x, u) + (1 - theta) * cp.rel_entr(x, v) <= 0

    if a == float("inf"):
        return [mean <= bits]
    each, term = mean + 0 * omega, cp.Variable(len(omega))  # term_k stands for B_k^(1−a)·mean^a
    if a == 1:
        return [omega @ cp.rel_entr(each, bits) <= 0]
    if a < 1:
        return [below(term, each, bits, a), omega @ term >= mean]
    return [below(each, term, bits, 1 / a), omega @ term <= mean]
