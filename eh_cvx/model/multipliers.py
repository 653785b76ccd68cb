"""The prices that go with an allocation."""

from typing import NamedTuple

from eh_cvx.model.values import Floats


class Multipliers(NamedTuple):
    """A point of the dual problem (19). Any such point bounds the optimum.

    Attributes
    ----------
    q : float
        Dinkelbach's parameter, bit/J.
    battery_price : (epochs,)
        The shadow price of stored energy, Σ_{e≥j}(γ_e − β_{e+1}), bit/J. Where it is not
        unique, a solution has the least, which is what one more joule would bring.
    water_level_w : (epochs,)
        User k fills up to (α_k + ρ + ρ_k) times this level, as in (22).
    rate_price : float
        ρ of C5.
    user_rate_prices : (users,)
        ρ_k of C10.
    queue_weights : (epochs, users) or None
        With queues, a_jk: these take the place of α_k + ρ + ρ_k in (22) to (27).
    deadline_prices : (epochs, users) or None
        With queues, σ_jk of C16.
    """

    q: float
    battery_price: Floats
    water_level_w: Floats
    rate_price: float
    user_rate_prices: Floats
    queue_weights: Floats | None = None
    deadline_prices: Floats | None = None


def scaled(prices: Multipliers, factor: float) -> Multipliers:
    """Those of the objective times `factor`. The water levels are left to be found again."""
    changed = Multipliers._make(None if price is None else factor * price for price in prices)
    return changed._replace(water_level_w=prices.water_level_w)
