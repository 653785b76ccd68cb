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

    - "myopic" is the paper's algorithm, (39) at each event. Its options are `iterations`, the cap
      on Table I, and `solver`.
    - "priced" solves (40) at prices that look ahead.
    - "dp" is the optimal policy (33) to (37). Its options are `step_s`, `battery_levels`, and
      `channel_curves`, the 8 classes into which it sorts sampled fading blocks. By default the
      circuit drains a 50th of an arrival in a step, and there are 100 to 400 levels, or with
      Bernoulli arrivals up to 2,000. It refuses a run of over 5,000,000 steps, and a plan of over
      20,000,000 steps × levels that has not settled. The message names a `duration_s` that fits.
    - "seasonal" plans for the weather of a harvest record.
    - "lyapunov" is drift plus penalty on the queues. Its option `v` is the price of energy.
    - "greedy", "constant" with `power_w`, and "fraction" with `fraction` are baselines.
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
