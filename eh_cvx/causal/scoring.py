"""A policy's value on the bound's own measure, and its share of the bound."""

import math
from dataclasses import dataclass
from typing import Any

from scipy.special import stdtrit

from eh_cvx.causal.guide import Plan
from eh_cvx.causal.luck import FOLDS, Luck
from eh_cvx.model.station import fixed_q
from eh_cvx.model.values import Floats, whole_number
from eh_cvx.online.policies.registry import make_policy
from eh_cvx.online.policy import Policy
from eh_cvx.online.simulator import run_policy
from eh_cvx.results.score import UNITS, Summary
from eh_cvx.scenario.scenario import Scenario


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
    x: Scenario, plan: Plan, bound: tuple[float, float], policy: Any, draws: int, seed: int
) -> PolicyScore:
    """`bound` is the value and its half-width."""
    draws = whole_number("draws", draws, least=2 * FOLDS, most=100_000)
    first = whole_number("seed", seed, 0, 2**31 - 1) << 32
    chosen: Policy = make_policy(policy, x) if isinstance(policy, str) else policy
    luck, missed = Luck(x, plan), 0
    for n in range(draws):
        luck.add(run := run_policy(x.draw(first + n), chosen))
        missed += not run.met_constraints
    bits, energy_j, plain_bits = luck.corrected().T
    if (q := fixed_q(x)) is None:
        value = bits.mean() / energy_j.mean()  # the circuit is always paid for
        error = _half_width(bits - value * energy_j) / energy_j.mean()
    else:
        values = energy_j if x.objective == "energy" else bits - q * energy_j
        value, error = values.mean(), _half_width(values)
    notes = [run.note] * bool(run.note)
    notes += [f"{missed:,} runs missed a constraint. They count as they are."] * bool(missed)
    pair = (bound, (value, error)) if x.objective == "energy" else ((value, error), bound)
    (top, top_error), (whole, whole_error) = pair
    is_short = plain_bits.mean() + _half_width(plain_bits) < 0.999 * x.min_rate_bps * x.duration_s
    if x.objective == "energy" and is_short:
        whole, notes = math.nan, [*notes, "It misses C5 in the mean, so the bound is not for it."]
    elif not whole > 0:
        whole, notes = math.nan, [*notes, "There is no share of a value that is not positive."]
    share = top / whole
    ci95 = math.hypot(top_error, share * whole_error) / whole
    figures = float(value), float(error), float(share), float(ci95)
    return PolicyScore(run.policy, *figures, draws, tuple(notes), shown(x, value, error))


def _half_width(values: Floats) -> float:
    return float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values)))
