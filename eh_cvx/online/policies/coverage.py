"""What each built-in policy plans for, and what it refuses."""

from collections.abc import Iterable

from eh_cvx.model.errors import InputError
from eh_cvx.model.instance import SPECS
from eh_cvx.scenario.scenario import Scenario

_POISSON = ("priced", "dp")
_MODELLED = {
    "myopic": {"objective", "charge_efficiency", "discharge_efficiency", "epoch_min_bits"}
    | {key for key, spec in SPECS.items() if spec.since == 4},
    "seasonal": {key for key, spec in SPECS.items() if spec.since > 1},
    **{name: {"epoch_min_bits"} for name in ("greedy", "constant", "fraction")},
}
"""What a policy's own problem holds of the model beyond the paper."""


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
