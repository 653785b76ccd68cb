"""What a policy is told, and what it answers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from eh_cvx.model.values import Floats


@dataclass(frozen=True)
class Observation:
    """What a policy is told. It holds nothing of later gains or arrivals, nor the epoch's length.

    Attributes
    ----------
    time_s, battery_j : float
        The battery's level includes an arrival at this instant.
    cnr_per_w : (subcarriers, users), or (subcarriers, users, streams)
        A copy of the current gains.
    steady_harvest_w : float
        The power flowing in now, under a harvest record.
    bits, weighted_bits, weighted_energy_j : float
        Totals so far. The weighted bits are those of (15), whatever the fairness.
    user_bits : (users,)
        The bits that each user has really been sent so far.
    queue_bits : (users,)
        What waits to be sent, with an arrival at this instant. Infinite without queues.
    is_event : bool
        False at a review that the policy itself asked for. A queue that runs empty is an event.
    channel_changed : bool
        Whether the gains differ from those of the last observation.
    grid_cost, grid_availability, min_rate_bps : float
        The cost of a grid joule, the part of P_N that is there, and the traffic of C11, all now.
    """

    time_s: float
    battery_j: float
    cnr_per_w: Floats
    steady_harvest_w: float = 0.0
    bits: float = 0.0
    weighted_bits: float = 0.0
    weighted_energy_j: float = 0.0
    is_event: bool = True
    channel_changed: bool = True
    grid_cost: float = 1.0
    grid_availability: float = 1.0
    min_rate_bps: float = 0.0
    user_bits: Floats = field(default_factory=lambda: np.zeros(0))
    queue_bits: Floats = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True)
class Decision:
    """What to do until the next event. A policy may also return a bare transmit power.

    A user whose queue is empty gets nothing: a total goes to the others, and its links stay off.

    Attributes
    ----------
    power_w : float or (subcarriers, users)
        A total, which is water-filled by (43) and (45), or the power of each link. Both are means
        over the time asleep too.
    share : (subcarriers, users), optional
        Time shares for an array of powers. By default they are proportional to the powers.
    battery_draw_w : float, optional
        The most to take from the battery. The grid supplies the rest, and the battery steps in
        again beyond P_N. Below zero the battery is charged, within `max_grid_charge_w`. By default
        the battery goes first, but under "throughput" it is kept for what the grid cannot give.
    review_after_s : float
        Ask again after this long, if no event comes first.
    best_effort : bool
        Marks a decision that misses the policy's own constraints. The run counts these.
    awake : float, optional
        The fraction of the time, for a station that can sleep. By default a total power is sent
        in bursts where that carries as many bits for less, and links get the time that they need.
    generator_draw_w : float
        What the generator gives, ahead of battery and grid. It gives more when they cannot.
    user_weights : (users,), optional
        In place of α, for water-filling a total power. Only their ratios count, and a user of
        weight zero gets nothing. The run is still scored at the instance's own.
    """

    power_w: ArrayLike
    share: ArrayLike | None = None
    battery_draw_w: float | None = None
    review_after_s: float = math.inf
    best_effort: bool = False
    awake: float | None = None
    generator_draw_w: float = 0.0
    user_weights: ArrayLike | None = None


Policy = Callable[[Observation], Decision | float]
"""A function, or an object with ``__call__`` and perhaps ``reset()``, called before each run."""
