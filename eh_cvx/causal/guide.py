"""The value function of `dp`, lent to the bound and to the scoring of policies."""

from typing import NamedTuple

import numpy as np

from eh_cvx.causal.prices import Guide
from eh_cvx.causal.reward import terms_of
from eh_cvx.model.errors import InfeasibleError
from eh_cvx.model.gains import streams_first
from eh_cvx.model.values import Floats
from eh_cvx.online.policies.dp_plan import plan_for, sample_gains
from eh_cvx.online.policies.dp_values import ENERGY
from eh_cvx.online.policies.rate_curves import PLAIN, WEIGHTED
from eh_cvx.scenario.scenario import Scenario

_FEW_CLASSES, _MANY_CLASSES = 8, 64
_WIDE_SPREAD = 0.25
"""If the blocks' rates differ by more than this part, the price follows many classes of them."""


class Plan(NamedTuple):
    """What `dp` expects, for the objective s·U − q·U_TP at s = 1."""

    guide: Guide
    q: float
    weighted_bits: float
    energy_j: float
    bits: float  # unweighted
    to_come: Floats  # U and U_TP, by the blocks that remain and level; the last row for any more


def plan_of(scenario: Scenario) -> Plan:
    """Without C5, unless the objective is the energy."""
    is_energy = scenario.objective == "energy"
    free = scenario if is_energy else scenario.replace(min_rate_bps=0)
    plan = plan_for(free, None, None, None, _classes(scenario))
    bits, energy_j = plan.expected[PLAIN if is_energy else WEIGHTED], plan.expected[ENERGY]
    if is_energy and bits < (1 - 1e-3) * plan.min_bits:
        raise InfeasibleError(
            f"C5 cannot hold in the mean: dp delivers {bits / scenario.duration_s:.4g} bit/s at "
            "most. Lower min_rate_bps.",
            "C5",
        )
    unit = plan.lattice.rate_price if is_energy else 1.0
    held = plan.lattice.levels_j <= max(scenario.battery_capacity_j, plan.lattice.levels_j[2])

    def values(block: int) -> Floats:
        return np.asarray(plan.worth_within(block)[..., held] / unit)

    guide = Guide(plan.lattice.levels_j[held], len(plan.curves), plan.lattice.step_s, values)
    q, to_come = plan.lattice.q / unit, plan.values[:, held][..., [WEIGHTED, ENERGY]]
    return Plan(guide, q, bits, energy_j, plan.expected[PLAIN], to_come)


def _classes(scenario: Scenario) -> int:
    if scenario.fading == "none":
        return 1
    terms = terms_of(scenario, 0.0)
    gains = streams_first(sample_gains(scenario, terms.means, 1), 3).sum(axis=0).max(axis=2)
    harvest_w = scenario.harvest_rate_w * scenario.amplifier_efficiency or np.inf
    power_w = min(harvest_w, scenario.max_transmit_power_w) / scenario.subcarriers / 10
    nats = np.log1p(power_w * gains).sum(axis=1)
    return _MANY_CLASSES if nats.std() > _WIDE_SPREAD * nats.mean() else _FEW_CLASSES
