"""Draws in which rare arrivals, and rare droughts, are made common: importance sampling.

One run in 500 that empties the battery can move the mean cost by several percent, and a sample
of 100 would seldom hold it. So every fourth draw has its arrivals from a tilted law, and each run
is weighed by its chance under the true law over that under the mixture. No weight is above 4/3
(Hesterberg, 1995), so little is lost where nothing is rare.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from eh_cvx.model.instance import Instance
from eh_cvx.model.values import Floats
from eh_cvx.scenario import sampling
from eh_cvx.scenario.scenario import Scenario, drawn_on

TILTED_EVERY = 4

_RARITIES = (3.0, 7.0)
"""In nats: the tilted laws aim at events with chances of about e^-3 and e^-7."""

_MOST_CELLS, _STRONGEST = 512, 30.0
_FROM_THE_START = 1 / 3
"""The part of the droughts that begin at time zero, where the battery is often at its lowest."""


class Tilt(NamedTuple):
    """In a window of so many cells, the odds or the rate of an arrival are multiplied by e^θ."""

    cells: int
    theta: float


class Draws:
    """A scenario's horizon in equal cells, which under Bernoulli arrivals are its blocks."""

    def __init__(self, scenario: Scenario, count: int) -> None:
        x = self._x = scenario
        self._is_slotted = x.arrivals == "bernoulli"
        if self._is_slotted:
            self._cells, self._mean = (
                sampling.block_count(x.duration_s, x.coherence_time_s),
                x.arrival_chance,
            )
            self._cell_s = x.coherence_time_s
        else:
            arrivals = x.duration_s * x.harvest_rate_w / x.arrival_size_j
            self._cells = int(np.clip(arrivals, 1, _MOST_CELLS))
            self._mean, self._cell_s = arrivals / self._cells, x.duration_s / self._cells
        halvings = {math.ceil(self._cells / 2**n) for n in range(self._cells.bit_length() + 1)}
        wanted = [(cells, -1.0) for cells in sorted(halvings)] + [(self._cells, 1.0)]
        found = (self._tilt(cells, side, nats) for cells, side in wanted for nats in _RARITIES)
        self._tilts = [*dict.fromkeys(filter(None, found))]
        self._share = count // TILTED_EVERY / count if self._tilts else 0.0

    def _log_scale(self, theta: float) -> float:
        """ln E[e^(θ·N)] of a cell."""
        return (
            math.log1p(self._mean * math.expm1(theta))
            if self._is_slotted
            else self._mean * math.expm1(theta)
        )

    def _tilted_mean(self, theta: float) -> float:
        return self._mean * math.exp(theta - self._is_slotted * self._log_scale(theta))

    def _tilt(self, cells: int, side: float, nats: float) -> Tilt | None:
        """The one so far from the true law, or as far as one can be if that is still rare."""
        if self._mean == 0 or (self._is_slotted and self._mean == 1):
            return None

        def distance(theta: float) -> float:
            return cells * (theta * self._tilted_mean(theta) - self._log_scale(theta))

        if (most := distance(side * _STRONGEST)) > nats:
            return Tilt(cells, brentq(lambda theta: distance(theta) - nats, 0.0, side * _STRONGEST))
        return Tilt(cells, side * _STRONGEST) if most > _RARITIES[0] / 2 else None

    def _starts(self, tilt: Tilt) -> Floats:
        """The chance that the window begins at each cell."""
        places = self._cells - tilt.cells + 1
        return np.asarray((1 - _FROM_THE_START) / places + _FROM_THE_START * np.eye(1, places)[0])

    def is_tilted(self, number: int) -> bool:
        """Whether the draw of that number, from 0, is."""
        return bool(self._tilts) and number % TILTED_EVERY == TILTED_EVERY - 1

    def draw(self, number: int, seed: int) -> tuple[Instance, float]:
        """An instance and its weight. Unless it is tilted, it is the scenario's at `seed`."""
        x = self._x
        instance = drawn_on(x, self._tilted(seed), seed) if self.is_tilted(number) else x.draw(seed)
        if not self._tilts:
            return instance, 1.0
        arrived_j = instance.arrivals_j - x.initial_energy_j * (np.arange(instance.shape[0]) == 0)
        counts = np.round(arrived_j / x.arrival_size_j)
        if not self._is_slotted:
            counts = np.histogram(
                instance.start_times_s, self._cells, (0, x.duration_s), weights=counts
            )[0]
        total, logs = np.append(0.0, counts.cumsum()), []
        for tilt in self._tilts:
            inside = total[tilt.cells :] - total[: -tilt.cells]
            log_ratios = tilt.theta * inside - tilt.cells * self._log_scale(tilt.theta)
            logs.append(log_ratios + np.log(self._starts(tilt) / len(self._tilts)))
        likelier = math.exp(min(logsumexp(np.concatenate(logs)), 700.0))
        return instance, 1 / (1 - self._share + self._share * likelier)

    def _tilted(self, seed: int) -> sampling.Epochs:
        x, rng = self._x, sampling.stream(seed, sampling.ARRIVALS)
        tilt = self._tilts[rng.integers(len(self._tilts))]
        first = rng.choice(len(starts := self._starts(tilt)), p=starts)
        means, timing = np.full(self._cells, self._mean), (x.duration_s, x.coherence_time_s)
        means[first : first + tilt.cells] = self._tilted_mean(tilt.theta)
        if self._is_slotted:
            return sampling.bernoulli_epochs(rng, *timing, means, x.arrival_size_j)
        cells = np.repeat(np.arange(self._cells), rng.poisson(means))
        times_s = np.sort(cells + rng.random(len(cells))) * self._cell_s
        return sampling.arrival_epochs(times_s, *timing, x.arrival_size_j)
