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
    """

    q: float
    battery_price: Floats
    water_level_w: Floats
    rate_price: float
    user_rate_prices: Floats
