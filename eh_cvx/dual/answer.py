"""What each route through the dual solver hands back."""

from typing import Any, NamedTuple

from eh_cvx.dinkelbach import iterations
from eh_cvx.dual.entries import PRICES
from eh_cvx.dual.measure import TRANSMIT
from eh_cvx.model.instance import Instance, block_gains
from eh_cvx.model.links import Layers
from eh_cvx.model.multipliers import Multipliers
from eh_cvx.model.values import Floats, frozen
from eh_cvx.results.allocation import Allocation, compact_allocation


class Proof(NamedTuple):
    """A bound on the objective, and the multipliers that give it."""

    bound: float
    multipliers: Multipliers
    traffic_prices: Floats


class Measured(NamedTuple):
    """An allocation with its U, U_TP and worst violation."""

    allocation: Allocation
    user_bits: Floats
    weighted_bits: float
    energy_j: float
    violation: float


def layered(instance: Instance, table: Floats, owners: Any, flows: Floats) -> Allocation:
    """The allocation of `lay_out`."""
    return compact_allocation(Layers(block_gains(instance), table, owners), flows[:TRANSMIT].copy())


def unpack(instance: Instance, result: tuple[Any, ...]) -> dict[str, Any]:
    """The fields of a solution that the compiled solver's result holds as plain arrays."""
    _, user_bits, by_epoch, table, owners, history, rate_price = result
    prices, q = frozen(by_epoch[PRICES:]), float(history[-1, 0])
    return {
        "allocation": layered(instance, table, owners, by_epoch),
        "user_bits": frozen(user_bits),
        "_found": Multipliers(q, prices[0], prices[1], rate_price, instance.user_min_bits),
        "history": iterations(history),
        "traffic_prices": prices[2] if instance.epoch_min_bits.any() else None,
    }
