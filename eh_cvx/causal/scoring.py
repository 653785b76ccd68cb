"""A policy's value on the bound's own measure, and its share of the bound."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from eh_cvx.causal.guide import Plan
from eh_cvx.causal.luck import FOLDS, Luck
from eh_cvx.causal.rare import Draws
from eh_cvx.model.station import fixed_q
from eh_cvx.model.values import Floats, whole_number
from eh_cvx.online.policies.registry import make_policy
from eh_cvx.online.policy import Policy
from eh_cvx.online.simulator import run_policy
from eh_cvx.results.intervals import quantile_95
from eh_cvx.results.score import UNITS, Summary
from eh_cvx.scenario.scenario import Scenario
from eh_cvx.views.progress import counting

_MOST_LUCK = 2.0
"""Half-widths of the plain mean's interval, which is about four standard errors."""

_CROSS_FITTED = math.sqrt(2)
"""Each of two runs enters the fit that corrects the other. So the error of the fit counts twice in
the variance of their mean, and once in their spread. It may be all that is left."""


class Mean(NamedTuple):
    """A value, and the half-width of its 95% interval."""

    value: float
    ci95: float


@dataclass(frozen=True, repr=False)
class PolicyScore:
    """A policy beside the causal bound.

    Attributes
    ----------
    value, value_ci95 : float
        On the bound's measure, with the half-width of its 95% interval.
    share, ci95 : float
        The value over the bound, or under "energy" the bound over the value. Its half-width
        includes the bound's. Both are NaN if there is no such ratio, and `notes` says why.
    """

    policy: str
    value: float
    value_ci95: float
    share: float
    ci95: float
    draws: int
    notes: tuple[str, ...]
    _shown: str

    def _summary(self) -> Summary:
        share = f"{self.share:.2%} ± {self.ci95:.2%}" if self.share == self.share else "none"
        facts = [("value", self._shown), ("share of the bound", share)]
        return Summary(f"Score of {self.policy} on {self.draws:,} draws", facts, self.notes)

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


def shown(scenario: Scenario, value: float, ci95: float) -> str:
    """A value of the objective with its interval."""
    unit = UNITS[scenario.objective]
    size, unit = (1e6, f"M{unit}") if abs(value) >= 1e6 else (1.0, unit)
    return f"{value / size:.6g} ± {ci95 / size:.2g} {unit}"


def score_policy(
    x: Scenario,
    plan: Plan,
    bound: tuple[float, float],
    policy: Any,
    draws: int,
    seed: int,
    progress: bool,
) -> PolicyScore:
    """`bound` is the value and its half-width."""
    draws = whole_number("draws", draws, least=2 * FOLDS, most=100_000)
    first = whole_number("seed", seed, 0, 2**31 - 1) << 32
    chosen: Policy = make_policy(policy, x) if isinstance(policy, str) else policy
    luck, sample, misses = Luck(x, plan), Draws(x, draws), list[bool]()
    with counting("draws", draws, progress) as advance:
        for n in range(draws):
            instance, weight = sample.draw(n, first + n)
            luck.add(luck.observe(run := run_policy(instance, chosen), weight))
            misses += [] if sample.is_tilted(n) else [not run.met_constraints]
            advance(1)
    (value, error), (bits, bits_error) = estimates(x, luck)
    notes = [run.note] * bool(run.note)
    if any(misses):
        counted = f"{sum(misses):,} of {len(misses):,} ordinary runs"
        notes.append(f"{counted} missed a constraint. They count as they are.")
    pair = (bound, (value, error)) if x.objective == "energy" else ((value, error), bound)
    (top, top_error), (whole, whole_error) = pair
    is_short = bits + bits_error < 0.999 * x.min_rate_bps * x.duration_s
    if x.objective == "energy" and is_short:
        whole, notes = math.nan, [*notes, "It misses C5 in the mean, so the bound is not for it."]
    elif not whole > 0:
        whole, notes = math.nan, [*notes, "There is no share of a value that is not positive."]
    share = top / whole
    ci95 = math.hypot(top_error, share * whole_error) / whole
    figures = float(value), float(error), float(share), float(ci95)
    return PolicyScore(run.policy, *figures, draws, tuple(notes), shown(x, value, error))


def estimates(x: Scenario, luck: Luck) -> tuple[Mean, Mean]:
    """The objective on the bound's measure, and the unweighted bits."""
    plain, corrected = luck.plain().T, luck.corrected().T
    value = _safer(_objective(x, *plain[:2]), _objective(x, *corrected[:2]))
    return value, _safer(_mean(plain[2]), _mean(corrected[2]))


def _objective(x: Scenario, bits: Floats, energy_j: Floats) -> Mean:
    if (q := fixed_q(x)) is not None:
        return _mean(energy_j if x.objective == "energy" else bits - q * energy_j)
    value = float(bits.mean() / energy_j.mean())  # the circuit is always paid for
    return Mean(value, _mean(bits - value * energy_j).ci95 / abs(float(energy_j.mean())))


def _safer(plain: Mean, corrected: Mean) -> Mean:
    """The correction must narrow the interval, and move the mean no more than luck can."""
    corrected = Mean(corrected.value, _CROSS_FITTED * corrected.ci95)
    is_credible = abs(corrected.value - plain.value) <= _MOST_LUCK * plain.ci95
    return corrected if is_credible and corrected.ci95 < plain.ci95 else plain


def _mean(values: Floats) -> Mean:
    spread = float(values.std(ddof=1))
    skew = float(np.mean(((values - values.mean()) / spread) ** 3)) if spread else 0.0
    return Mean(
        float(values.mean()), quantile_95(len(values), skew) * spread / math.sqrt(len(values))
    )
