"""The simulations behind Figures 3 to 7 and the claims of Section V."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eh_cvx.api.solving import solve
from eh_cvx.causal.bound import CausalBound, causal_bound
from eh_cvx.causal.luck import FOLDS
from eh_cvx.causal.scoring import PolicyScore
from eh_cvx.model.errors import SolverError
from eh_cvx.model.values import whole_number
from eh_cvx.online.policies.registry import make_policy
from eh_cvx.online.policy import Policy
from eh_cvx.online.run import Run
from eh_cvx.online.simulator import simulate
from eh_cvx.results.solution import Solution
from eh_cvx.scenario.scenario import Scenario
from eh_cvx.study.summary import Estimate, estimate, failures, scored
from eh_cvx.study.sweep import sweep

POWER, RATE, GRID = "max_transmit_power_dbm", "harvest_rate_w", "max_grid_power_w"
POWERS_DBM = (23, 33, 43)
RATES_W = (2, 5, 10, 15, 20, 30, 50, 100)
GRID_CAPS_W = (10.01, 10.2, 100)
USERS = (2, 5, 10, 15, 20)
ITERATIONS = (1, 2, 3, 4, 5, 8)
_OFFLINE_ITERATIONS = 2
_LEAST_SCORED, _MOST_SCORED = 100, 10_000
"""Draws of a policy's score: from where its interval holds, to where the bound's is the wider."""

# Section V stops the paper's algorithm after five iterations.
_MYOPIC = {"policy": "myopic", "iterations": 5}
_SCHEMES = {"offline": "dual", "myopic": _MYOPIC, "priced": "priced"}
_CAPPED = {f"myopic {n}": {"policy": "myopic", "iterations": n} for n in ITERATIONS}
_STUDIES: dict[str, tuple[dict[str, Sequence[Any]], dict[str, Any]]] = {
    "iterations": ({POWER: POWERS_DBM}, {"offline": "dual", **_CAPPED, "priced": "priced"}),
    "harvest": ({POWER: POWERS_DBM, RATE: RATES_W}, _SCHEMES),
    "grid": (
        {POWER: POWERS_DBM[:2], GRID: GRID_CAPS_W, RATE: RATES_W},
        {"myopic": _MYOPIC, "priced": "priced"},
    ),
    "users": ({POWER: POWERS_DBM, "users": USERS}, _SCHEMES),
    "path_loss": (
        {POWER: POWERS_DBM, "path_loss": ("macro", "pico", "micro")},
        {"offline": "dual", "myopic": _MYOPIC},
    ),
}

_CLAIMED = {RATE: (2, 10, 20, 50, 100), "users": (2, 5, 20)}
"""The points that the claims need."""


class SectionV:
    """Runs each study when it is first needed. All share one seed, so cells pair up by draw."""

    def __init__(self, runs: int, placements: int | None, folder: Path, **engine: Any) -> None:
        self.runs, self.folder, self.engine = whole_number("runs", runs, least=2), folder, engine
        default = int(np.clip(runs // 100, 2, 40))
        self.dp_placements = (
            default if placements is None else whole_number("placements", placements, 2)
        )
        self.dp_draws_each = 2 if runs < 100 else 8
        self.radio: dict[str, Any] = {}
        self._tables: dict[tuple[str, bool], pd.DataFrame] = {}

    def under(self, name: str, radio: dict[str, Any]) -> "SectionV":
        """For the claims alone, under a real radio. Its runs differ far less, and so are fewer."""
        runs, placements = max(self.runs // 2, 2), max(self.dp_placements // 6, 2)
        other = SectionV(runs, placements, self.folder / name, **self.engine)
        other.radio = radio
        return other

    def table(self, study: str, dp: bool = False) -> pd.DataFrame:
        """A study's rows. With `dp`, those of the smaller one that also runs that policy."""
        if (study, dp) not in self._tables:
            grid, methods = _STUDIES[study]
            draws, each = (
                (self.dp_placements * self.dp_draws_each, self.dp_draws_each)
                if dp
                else (self.runs, 1)
            )
            methods = {"offline": "dual", "myopic": _MYOPIC, "dp": "dp"} if dp else methods
            if self.radio:
                grid = {key: _CLAIMED.get(key, values) for key, values in grid.items()}
                methods = {name: method for name, method in methods.items() if name != "priced"}
            out = self.folder / (f"{study}-dp{each}" if dp else study)
            table = sweep(
                self.radio, grid, methods, draws, draws_per_placement=each, out=out, **self.engine
            )
            if failed := failures(table):
                raise SolverError(f"no figure is drawn from failed runs. {failed[0]}")
            self._tables[study, dp] = table
        return self._tables[study, dp]

    def causal(self, rate_w: float) -> tuple[Estimate, Estimate]:
        """`myopic`'s share of the causal bound and its `own_loss`, on the first placement."""
        scenario = Scenario(harvest_rate_w=rate_w, **self.radio).pin(0)
        draws = min(self.runs, _MOST_SCORED)
        bound = causal_bound(scenario, precision=max(1e-3, 0.03 / draws**0.5))
        policy = make_policy("myopic", scenario, iterations=_MYOPIC["iterations"])
        score = bound.score(policy, max(draws, 2 * FOLDS))
        share = Estimate(score.share, score.ci95, score.draws, _LEAST_SCORED)
        return share, own_loss(bound, policy, score, draws)

    def sample(
        self,
        study: str,
        method: str,
        cell: dict[str, Any],
        measure: str = "energy_efficiency",
        dp: bool = False,
    ) -> pd.Series:
        """One method's scored values in one cell."""
        table = self.table(study, dp)
        return scored(
            table[
                np.all(
                    [table[key] == value for key, value in (cell | {"method": method}).items()],
                    axis=0,
                )
            ],
            measure,
        )


def own_loss(bound: CausalBound, policy: Policy, score: PolicyScore, draws: int) -> Estimate:
    """The part of a policy's loss to the offline optimum that a better policy could make up.

    `score` is the policy's. All three are ratios of means. Offline, the best such ratio
    is the root of E[max of (17)] over q, so Table I runs on the means.
    """
    scenario, q = bound.scenario.replace(min_rate_bps=0), bound.value
    for _ in range(_OFFLINE_ITERATIONS):
        posed = scenario.replace(objective="subtractive", q=q)
        offline = _bits_and_energy(solve(posed.draw(seed)) for seed in range(draws))
        q = offline[0].mean() / offline[1].mean()
    online = _bits_and_energy(simulate(bound.scenario.draw(seed), policy) for seed in range(draws))
    lead = estimate(lambda a, b, c, d: a / b * d / c - 1, *offline, *online)
    own = (1 / score.share - 1) / lead.value
    ci95 = math.hypot(score.ci95 / score.share**2, own * lead.ci95) / abs(lead.value)
    return lead._replace(value=own, ci95=ci95)


def _bits_and_energy(results: Iterable[Solution | Run]) -> list[pd.Series]:
    each = ((r.instance.user_weights @ r.user_bits, r.energy_efficiency) for r in results)
    pairs = [(bits, bits / efficiency) for bits, efficiency in each]
    return [pd.Series(column) for column in zip(*pairs, strict=True)]
