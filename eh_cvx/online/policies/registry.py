"""The built-in policies, by name."""

from collections.abc import Iterable
from typing import Any

from eh_cvx.model.errors import InputError, unknown_name
from eh_cvx.model.values import require_type
from eh_cvx.online.policy import Policy
from eh_cvx.scenario.scenario import Scenario

OPTIONS = {
    "myopic": ("iterations", "solver"),
    "priced": (),
    "dp": ("step_s", "battery_levels", "channel_curves"),
}
_MODELLED = {
    "myopic": {"objective", "charge_efficiency", "discharge_efficiency", "epoch_min_bits"},
}
"""What a policy's own problem holds of the model beyond the paper."""


def make_policy(name: str, scenario: Scenario, **options: Any) -> Policy:
    """A built-in policy for `simulate`. It knows the scenario's statistics, and no draw.

    Parameters
    ----------
    name : {"myopic", "priced", "dp"}
        "myopic" is the paper's algorithm, (39). Its options are `iterations`, the cap per event,
        and `solver`. "priced" water-fills against prices that look ahead. "dp" is the optimal
        policy (33) to (37), with options `step_s`, `battery_levels` and `channel_curves`.
        If the scenario does not pin its users, "dp" estimates their mean gains as it runs.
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
    """Refuse a policy that looks ahead, under another objective or on a bare record."""
    if name != "myopic" and scenario.objective != "efficiency":
        raise InputError(
            f"{name} plans only for the efficiency, but objective is {scenario.objective!r}: use "
            "myopic, or a policy of your own"
        )
    if (
        name != "myopic"
        and scenario.harvest_record
        and "harvest_rate_w" not in scenario.model_fields_set
    ):
        raise InputError(
            f"{name} needs harvest statistics, and may not take them from the record's future: set "
            "harvest_rate_w, the expected mean power, and arrival_size_j, how much comes at a time"
        )


def unplanned_note(name: str, keys: Iterable[str]) -> str:
    """Says which of an instance's fields a built-in policy does not plan for, if any."""
    modelled = _MODELLED.get(name.partition(" ")[0], set())
    ignored = ", ".join(key for key in keys if key not in modelled)
    return (
        ignored and f"{name} does not plan for {ignored}. The simulation still obeys the physics."
    )
