"""The problems that the paper's online algorithm solves along a run."""

from eh_cvx.energy.sources import Conditions
from eh_cvx.model.errors import InfeasibleError
from eh_cvx.model.instance import Instance, block_gains
from eh_cvx.online.policies.built_in import fitted
from eh_cvx.online.policies.myopic import Myopic, event_problem
from eh_cvx.online.policy import Observation
from eh_cvx.online.simulator import simulate
from eh_cvx.scenario.scenario import Scenario


def event_problems(instance: Instance, scenario: Scenario) -> list[Instance]:
    """Problem (39) as the myopic policy meets it at each event."""
    scenario = fitted(scenario, instance)
    events = simulate(instance, Myopic(scenario)).to_frame().drop_duplicates("epoch").itertuples()
    gains, block_of = block_gains(instance)
    rates_bps = instance.epoch_min_bits / instance.durations_s
    seen = (
        Observation(
            e.start_s,
            e.battery_start_j,
            gains[block_of[e.epoch]].T,
            **{key: getattr(e, key) for key in Conditions._fields},
            min_rate_bps=rates_bps[e.epoch],
        )
        for e in events
    )
    problems = [problem for problem, _ in (event_problem(scenario, now) for now in seen) if problem]
    if not problems:
        raise InfeasibleError(
            "C4 cannot hold at any event: raise max_grid_power_w or the harvest.", "C4"
        )
    return problems
