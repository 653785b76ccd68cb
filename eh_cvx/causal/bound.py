"""`causal_bound`: D from batches of paths and of fading blocks, with its interval."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtrit

from eh_cvx.api.solving import solve
from eh_cvx.causal import reward
from eh_cvx.causal.guide import Plan, plan_of
from eh_cvx.causal.prices import price_paths
from eh_cvx.causal.reward import Terms
from eh_cvx.causal.scoring import PolicyScore, score_policy, shown
from eh_cvx.model.errors import InfeasibleError, InputError, SolverError
from eh_cvx.model.values import Floats, number, require_type, whole_number
from eh_cvx.online.policy import Policy
from eh_cvx.results.score import UNITS, Summary, ratio
from eh_cvx.scenario.sampling import block_count, fading_blocks, is_pinned, wider_fields
from eh_cvx.scenario.scenario import Scenario
from eh_cvx.views.progress import Advance, counting

_BATCHES, _PATHS, _BLOCKS_PER_CLASS, _MOST_ROUNDS = 24, 32, 32, 40
"""A round has so many batches, each with its own paths and its own sample of fading blocks."""

_NODES, _NODES_WITHOUT_FADING = 400, 8000
_MOST_GAINS = 20_000_000

_STEP = 2e-3
"""Of s. The efficiency's root is taken on the chord of D over this step."""

_OFFLINE_DRAWS, _LOOSE = 2000, 0.02

MAX_EVENTS = 10_000
"""Arrivals and fading blocks in a mean run. A round's time grows in step with them."""

_MOST_WORK = 100_000
"""Events in all the rounds together. The offline solves may have three times as many."""


@dataclass(frozen=True, eq=False, repr=False)
class CausalBound:
    """No causal policy does better than `value`, but for its statistical error.

    Attributes
    ----------
    value : float
        Under "efficiency", an upper bound on E[U] / E[U_TP]. Under "energy", a lower bound on
        E[U_TP]. Under the other objectives, an upper bound on the objective's mean.
    ci95 : float
        The half-width of its 95% interval, in the same `unit`.
    notes : tuple of str
        What it leaves out, and whether the offline optimum is the tighter bound.
    """

    scenario: Scenario
    value: float
    ci95: float
    notes: tuple[str, ...]
    _plan: Plan

    @property
    def unit(self) -> str:
        """The unit of `value` and `ci95`: "bit/J", "bit" or "J", by the objective."""
        return UNITS[self.scenario.objective]

    def score(
        self, policy: Policy | str, draws: int = 1000, seed: int = 0, *, progress: bool = True
    ) -> PolicyScore:
        """A policy's value on the bound's own measure, and its share of the bound.

        `policy` is as in `simulate`, or the name of a built-in one.
        """
        bound = self.value, self.ci95
        return score_policy(self.scenario, self._plan, bound, policy, draws, seed, progress)

    def _summary(self) -> Summary:
        side = "lower" if self.scenario.objective == "energy" else "upper"
        facts = [(f"{side} bound", shown(self.scenario, self.value, self.ci95))]
        title = "Bound on every causal policy: statistical, with its 95% interval"
        return Summary(title, [("measure", _MEASURES[self.scenario.objective]), *facts], self.notes)

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


_MEASURES = {
    "efficiency": "E[U] / E[U_TP], not the paper's mean of each run's ratio",
    "throughput": "E[U]",
    "subtractive": "E[U − q·U_TP]",
    "energy": "E[U_TP], with C5 kept in the mean",
}


def causal_bound(
    scenario: Scenario, seed: int = 0, *, precision: float = 1e-3, progress: bool = True
) -> CausalBound:
    """Bound what any policy can reach that does not know the future.

    Parameters
    ----------
    scenario : Scenario
        The model of arXiv:1302.4721 under any objective, with its users pinned.
    precision : float
        It samples until the interval's half-width is this part of the value. Under "subtractive"
        it is a part of the larger of U and q·U_TP.
    progress : bool
        Show a bar on stderr, if it takes more than two seconds.
    """
    require_type("scenario", scenario, Scenario, "such as Scenario().pin(0)")
    seed, precision = whole_number("seed", seed, 0), number("precision", precision, positive=True)
    _require_covered(scenario)
    plan = plan_of(scenario)
    with counting("rounds, at most", _most_rounds(scenario), progress) as advance:
        value, ci95, is_precise = estimate_bound(scenario, plan, seed, precision, advance)
    notes = [*_notes(scenario, plan, value)]
    notes += ["The interval is wider than precision asks: sampling has a limit."] * (not is_precise)
    return CausalBound(scenario, value, ci95, tuple(notes), plan)


def _require_covered(x: Scenario) -> None:
    beyond = [key for key in ("harvest_record", "channel_error") if getattr(x, key)]
    beyond += ["queues (data_rate_bps)"] * (x.data_rate_bps is not None)
    beyond += [key for key in wider_fields(x) if key not in ("objective", "q")]
    if beyond:
        names = ", ".join(beyond).replace("epoch_min_bits", "traffic_bps")
        raise InputError(
            f"causal_bound covers the paper's model, not {names}: leave that out, or take the "
            "offline optimum of solve, which bounds every policy too"
        )
    if x.objective == "efficiency" and reward.may_be_off(x):
        raise InputError(
            "causal_bound has no useful bound on the efficiency of a station that can be off for "
            "nothing, and wait for the best channel: raise max_grid_power_w to circuit_power_w, or "
            'set objective="subtractive" and q'
        )
    if not is_pinned(x):
        raise InputError(
            "causal_bound needs the users in place: give user_distances_m, with user_shadowing_db "
            "if there is shadowing, or use scenario.pin(seed)"
        )
    if (events := _events(x)) > MAX_EVENTS:
        raise InputError(
            f"causal_bound follows at most {MAX_EVENTS:,} arrivals and fading blocks a run, and "
            f"this scenario has {events:,.0f}: lower duration_s to "
            f"{0.99 * x.duration_s * MAX_EVENTS / events:.3g}, or take the offline optimum of "
            "solve, which bounds every policy too"
        )


def _events(x: Scenario) -> float:
    """A Bernoulli arrival comes with a block, and is no event of its own."""
    arrivals = x.harvest_rate_w * x.duration_s / x.arrival_size_j * (x.arrivals == "poisson")
    return block_count(x.duration_s, x.coherence_time_s) + arrivals


def _most_rounds(x: Scenario) -> int:
    return min(_MOST_ROUNDS, int(_MOST_WORK / _events(x)))


class _Round(NamedTuple):
    """Some batches. Within each, the blocks are sorted into equal classes by their rate."""

    terms: Terms
    watt_price: Floats
    battery_price: Floats
    benefit: Floats  # (batches × blocks, watt prices)
    seconds: Floats
    rest: Floats
    controls: Floats  # by batch, of mean zero

    def dual(self, s: float) -> Floats:
        """D by batch, for the objective s·U − q·U_TP."""
        f = reward.best_rewards(self.terms, self.watt_price, self.benefit, self.battery_price, s)
        by_class = f.reshape(*self.seconds.shape[:2], -1, f.shape[1]).mean(axis=2)
        return np.asarray((self.seconds * by_class).sum(axis=(1, 2)) + self.rest)


def _sampled(terms: Terms, plan: Plan, rng: np.random.Generator, advance: Advance) -> _Round:
    x, has_fading = terms.station, terms.station.fading != "none"
    watt_price = reward.watt_prices(terms, _NODES if has_fading else _NODES_WITHOUT_FADING)
    battery_price = reward.battery_prices(terms, watt_price)
    paths = price_paths(x, plan.guide, battery_price, _BATCHES, _PATHS, rng, advance)
    fit = max(_MOST_GAINS // (x.subcarriers * x.users * x.streams * plan.guide.classes), 1)
    blocks = plan.guide.classes * min(_BLOCKS_PER_CLASS, fit) if has_fading else 1
    benefits, controls = [], []
    for _ in range(_BATCHES if has_fading else 1):
        gains = fading_blocks(x, rng, terms.means, blocks)
        quality = reward.qualities(terms, gains)
        benefits.append(reward.benefits(terms, gains[quality.sum(axis=1).argsort()], watt_price))
        controls.append(quality.mean(axis=0))
    repeats, used = 1 if has_fading else _BATCHES, paths.seconds.any(axis=(0, 1))
    benefit, seconds = np.vstack(benefits * repeats), paths.seconds[..., used]
    means = np.array(controls * repeats)
    return _Round(terms, watt_price, battery_price[used], benefit, seconds, paths.rest, means)


def estimate_bound(
    x: Scenario, plan: Plan, seed: int, precision: float, advance: Advance = lambda rounds: None
) -> tuple[float, float, bool]:
    """The value, its half-width, and whether that is as small as asked."""
    terms, rng = reward.terms_of(x, plan.q), np.random.default_rng((seed, 37))
    s, duals, controls = 1.0, list[Floats](), list[Floats]()
    for _ in range(_most_rounds(x)):
        batches = _sampled(terms, plan, rng, advance)
        if x.objective == "efficiency" and not duals:
            s = _root(batches)
        weights = (s, s * (1 + _STEP)) if x.objective == "efficiency" else (1.0,)
        duals.append(np.column_stack([batches.dual(weight) for weight in weights]))
        controls.append(batches.controls)
        (dual, *steeper), error = _controlled(np.vstack(duals), np.vstack(controls))
        value, ci95, size = dual, error, _size(plan) if x.q else abs(dual)
        if x.objective == "efficiency":  # D(s) = 0 says that E[U] / E[U_TP] ≤ q / s
            slope = (steeper[0] - dual) / (s * _STEP)
            value = size = plan.q / (s - dual / slope)
            ci95 = value * error / (slope * s)
        elif x.objective == "energy":
            value = size = max(x.min_rate_bps * x.duration_s - dual, 0.0) / plan.q
            ci95 = error / plan.q * (value > 0)
        if ci95 <= precision * size:
            return float(value), float(ci95), True
    return float(value), float(ci95), False


def _size(plan: Plan) -> float:
    """What a subtractive value is measured against, since it can be zero."""
    return max(plan.weighted_bits, plan.q * plan.energy_j)


def _root(batches: _Round) -> float:
    """The s at which D is zero. It rises with s."""

    def dual(log_s: float) -> float:
        return float(_controlled(batches.dual(math.exp(log_s))[:, None], batches.controls)[0][0])

    side, reach = -math.copysign(1.0, dual(0.0)), 0.01
    while side * dual(side * reach) < 0:
        if (reach := 4 * reach) > 100:
            raise SolverError('the efficiency has no bound: try objective="subtractive", with q')
    return math.exp(brentq(dual, 0.0, side * reach, xtol=_STEP / 10))


def _controlled(values: Floats, controls: Floats) -> tuple[Floats, float]:
    """The columns' means at controls of zero, and the half-width of the first one's interval."""
    design = np.column_stack((np.ones(len(values)), controls[:, controls.any(axis=0)]))
    solver, freedom = np.linalg.pinv(design), len(design) - design.shape[1]
    fitted = solver @ values
    variance = ((values - design @ fitted)[:, 0] ** 2).sum() / freedom * (solver[0] ** 2).sum()
    return fitted[0], float(stdtrit(freedom, 0.975) * math.sqrt(variance))


def _notes(x: Scenario, plan: Plan, value: float) -> Iterator[str]:
    binds = x.objective == "energy" or plan.bits < x.min_rate_bps * x.duration_s
    if binds and x.objective != "energy":
        yield "It leaves out C5, which binds here. So it is loose for a policy that meets C5."
    if x.overflow == "forbid":
        yield 'It lets the battery overflow, which no causal policy can rule out under "forbid".'
    if reward.may_be_off(x):
        yield (
            "With max_grid_power_w below circuit_power_w a policy can have outages. The bound lets "
            "it be off at any time, and so is loose."
        )
        return
    if (slack := _slack(x, plan, value)) > _LOOSE:
        yield f"It may be loose here: dp's own forecast is {slack:.1%} away."
    if (binds or slack > _LOOSE) and _offline_is_tighter(x, value):
        yield "The offline optimum is the tighter bound here, if a policy meets C5 in every run."


def _slack(x: Scenario, plan: Plan, value: float) -> float:
    if x.objective == "efficiency":
        return 1 - ratio(plan.weighted_bits, plan.energy_j * value)
    if x.objective == "energy":
        return ratio(plan.energy_j - value, plan.energy_j)
    return ratio(value - plan.weighted_bits + plan.q * plan.energy_j, _size(plan))


def _offline_is_tighter(x: Scenario, value: float) -> bool:
    """Whether its mean lies clearly on the near side. The efficiency is judged by Theorem 1."""
    posed = x.replace(objective="subtractive", q=value) if x.objective == "efficiency" else x
    level = 0.0 if x.objective == "efficiency" else value
    draws = min(_OFFLINE_DRAWS, int(3 * _MOST_WORK / _events(x)))
    try:
        leads = np.array([solve(posed.draw(n)).value - level for n in range(draws)])
    except InfeasibleError:
        return False
    leads *= -1 if x.objective == "energy" else 1
    return bool(leads.mean() + 3 * leads.std() / math.sqrt(len(leads)) < -1e-3 * abs(level))
