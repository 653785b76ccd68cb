"""The built-in policies, by name."""

from typing import Any, cast

from eh_cvx.model.errors import unknown_name
from eh_cvx.model.values import require_type
from eh_cvx.online.policies.built_in import check_statistics
from eh_cvx.online.policy import Policy
from eh_cvx.scenario.sampling import is_pinned
from eh_cvx.scenario.scenario import Scenario

OPTIONS = {
    "myopic": ("iterations", "solver"),
    "priced": (),
    "dp": ("step_s", "battery_levels", "channel_curves"),
    "seasonal": (),
    "lyapunov": ("v",),
    "greedy": (),
    "constant": ("power_w",),
    "fraction": ("fraction",),
}


REVISIONS = {"seasonal": "2", "dp": "2"}
"""One changes when that policy's runs do, so that a stored study has its rows tried again."""


def make_policy(name: str, scenario: Scenario, **options: Any) -> Policy:
    """A built-in policy for `simulate`. It knows the scenario's statistics, and no draw.

    Parameters
    ----------
    name : {"myopic", "priced", "dp", "seasonal", "lyapunov", "greedy", "constant", "fraction"}
        "myopic" is the paper's algorithm, (39). Its options are `iterations`, the cap per event,
        and `solver`. "priced" water-fills against prices that look ahead. "dp" is the optimal
        policy (33) to (37), under any objective. It has the options `step_s`, `battery_levels`
        and `channel_curves`.
        If the scenario does not pin its users, "dp" estimates their mean gains as it runs.
        "seasonal" is for a harvest record. "lyapunov" is drift plus penalty on the queues, with the
        option `v`. The last three are baselines; "constant" has the option `power_w`, and
        "fraction" the option `fraction`.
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
    if name == "lyapunov":
        from eh_cvx.online.policies.lyapunov import Lyapunov

        return Lyapunov(scenario, **options)
    if name != "dp":
        from eh_cvx.online.policies.baselines import Constant, Fraction, Greedy

        rule: Any = {kind.name: kind for kind in (Greedy, Constant, Fraction)}[name]
        return cast(Policy, rule(scenario, **options))
    from eh_cvx.online.policies.dp import Dp, LearningDp

    return (Dp if is_pinned(scenario) else LearningDp)(scenario, **options)


def check_options(name: str, options: dict[str, Any]) -> None:
    """Refuse an unknown policy or option."""
    if name not in OPTIONS:
        raise unknown_name("policy", name, OPTIONS)
    for key in options.keys() - set(OPTIONS[name]):
        raise unknown_name(f"option of {name}", key, OPTIONS[name] or ["none"])
