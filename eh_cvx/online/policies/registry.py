"""The built-in policies, by name."""

from collections.abc import Iterable
from typing import Any, cast

from eh_cvx.model.errors import InputError, unknown_name
from eh_cvx.model.instance import SPECS
from eh_cvx.model.values import require_type
from eh_cvx.online.policy import Policy
from eh_cvx.scenario.scenario import Scenario

OPTIONS = {
    "myopic": ("iterations", "solver"),
    "priced": (),
    "dp": ("step_s", "battery_levels", "channel_curves"),
    "seasonal": (),
    "greedy": (),
    "constant": ("power_w",),
    "fraction": ("fraction",),
}
_POISSON = ("priced", "dp")
_MODELLED = {
    "myopic": {"objective", "charge_efficiency", "discharge_efficiency", "epoch_min_bits"},
    "seasonal": {key for key, spec in SPECS.items() if spec.since > 1},
    **{name: {"epoch_min_bits"} for name in ("greedy", "constant", "fraction")},
}
"""What a policy's own problem holds of the model beyond the paper."""


def make_policy(name: str, scenario: Scenario, **options: Any) -> Policy:
    """A built-in policy for `simulate`. It knows the scenario's statistics, and no draw.

    Parameters
    ----------
    name : {"myopic", "priced", "dp", "seasonal", "greedy", "constant", "fraction"}
        "myopic" is the paper's algorithm, (39). Its options are `iterations`, the cap per event,
        and `solver`. "priced" water-fills against prices that look ahead. "dp" is the optimal
        policy (33) to (37), with options `step_s`, `battery_levels` and `channel_curves`.
        If the scenario does not pin its users, "dp" estimates their mean gains as it runs.
        "seasonal" is for a harvest record. The last three are baselines; "constant" has the
        option `power_w`, and "fraction" the option `fraction`.
    """
    require_type("scenario", scenario, Scenario, "such as Scenario()")
    check_options(name, options)
    check_statistics(name, scenario)
    if name == "myopic":
        from eh_cvx.online.policies.myopic import Myopic, SolverMyopic

        solver = options.pop("solver", "dual")
        return (
            Myopic(scenario, **options)
            if solver == "dual"
            else SolverMyopic(scenario, solver, **options)
        )
    if name == "priced":
        from eh_cvx.online.policies.priced import Priced

        return Priced(scenario)
    if name == "seasonal":
        from eh_cvx.online.policies.seasonal import Seasonal

        return Seasonal(scenario)
    if name != "dp":
        from eh_cvx.online.policies.baselines import Constant, Fraction, Greedy

        rule: Any = {kind.name: kind for kind in (Greedy, Constant, Fraction)}[name]
        return cast(Policy, rule(scenario, **options))
    from eh_cvx.online.policies.dp import Dp, LearningDp

    pinned = scenario.user_distances_m and (scenario.user_shadowing_db or not scenario.shadowing_db)
    return (Dp if pinned else LearningDp)(scenario, **options)


def check_options(name: str, options: dict[str, Any]) -> None:
    """Refuse an unknown policy or option."""
    if name not in OPTIONS:
        raise unknown_name("policy", name, OPTIONS)
    for key in options.keys() - set(OPTIONS[name]):
        raise unknown_name(f"option of {name}", key, OPTIONS[name] or ["none"])


def check_statistics(name: str, scenario: Scenario) -> None:
    """Refuse a policy whose model of the future does not fit the scenario."""
    if name == "seasonal" and not scenario.harvest_record:
        raise InputError("seasonal plans for weather: add a harvest_record, or use priced")
    if name not in _POISSON:
        return
    if scenario.objective != "efficiency":
        raise InputError(
            f"{name} plans only for the efficiency, but objective is {scenario.objective!r}: use "
            "seasonal, myopic, or a policy of your own"
        )
    if scenario.harvest_record and "harvest_rate_w" not in scenario.model_fields_set:
        raise InputError(
            f"{name} plans for Poisson arrivals: on a record, use seasonal. Or else set "
            "harvest_rate_w, the expected mean power, and arrival_size_j, how much comes at a time"
        )


def policy_notes(name: str, scenario: Scenario, keys: Iterable[str]) -> str:
    """What a built-in policy does not plan for: fields beyond the paper's model, or the weather."""
    weather = name in _POISSON and scenario.harvest_record is not None
    hint = f"{name} knows nothing of day and night: on a record, seasonal does better." * weather
    return f"{_unplanned(name, keys)} {hint}".strip()


def _unplanned(name: str, keys: Iterable[str]) -> str:
    modelled = _MODELLED.get(name.partition(" ")[0], set())
    ignored = ", ".join(key for key in keys if key not in modelled)
    return (
        ignored and f"{name} does not plan for {ignored}. The simulation still obeys the physics."
    )
