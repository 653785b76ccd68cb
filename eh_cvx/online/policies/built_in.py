"""What the built-in policies share: what each plans for, and its statistics from a scenario."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from eh_cvx.model.errors import InputError
from eh_cvx.model.gains import checked_gains
from eh_cvx.model.instance import SPECS, Instance, block_gains
from eh_cvx.model.station import station_of
from eh_cvx.model.values import Floats, same_shape
from eh_cvx.online.policy import Decision, Observation
from eh_cvx.scenario.sampling import goodput
from eh_cvx.scenario.scenario import Scenario, antennas_for

_POISSON = ("priced", "dp")
PLANNERS = (*_POISSON, "seasonal")
"""The policies that plan on a scenario's statistics."""

_MODELLED = {
    "myopic": {"objective", "q", "charge_efficiency", "discharge_efficiency", "epoch_min_bits"}
    | {key for key, spec in SPECS.items() if spec.beyond == "plant"},
    "dp": {"objective", "q"},
    "seasonal": {key for key, spec in SPECS.items() if spec.beyond} - {"fairness"},
    **{name: {"epoch_min_bits"} for name in ("greedy", "constant", "fraction")},
}
_MODELLED["lyapunov"] = _MODELLED["myopic"]
"""What a policy's own problem holds of the model beyond the paper."""


def check_statistics(name: str, scenario: Scenario) -> None:
    """Refuse a policy whose model of the future does not fit the scenario."""
    is_efficiency = scenario.objective == "efficiency"
    if name == "seasonal" and not scenario.harvest_record:
        others = "priced or dp" if is_efficiency else "dp"
        raise InputError(f"seasonal plans for weather: add a harvest_record, or use {others}")
    if name not in _POISSON:
        return
    if name == "priced" and not is_efficiency:
        raise InputError(
            f"priced plans only for the efficiency, but objective is {scenario.objective!r}: use "
            + ("seasonal" if scenario.harvest_record else "dp")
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


class BuiltInPolicy(ABC):
    """A subclass takes the scenario and its options as its arguments."""

    name: str
    note = ""  # what its runs must say
    settings: Mapping[str, float] = {}  # and what they report

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        self.scenario, self._options = scenario, options
        hardware = hardware_of(silent_epoch(scenario)) | station_of(scenario)
        self._variants: dict[tuple[Any, ...], BuiltInPolicy] = {
            _key(hardware, scenario.streams, scenario.duration_s, scenario.min_rate_bps): self
        }

    def __call__(self, observation: Observation) -> Decision:
        """Decide on one observation. What was meant for an empty queue goes to the others."""
        decision, is_empty = self._decision(observation), observation.queue_bits == 0
        if not is_empty.any():
            return decision
        if is_empty.all():
            return replace(decision, power_w=0.0, share=None, awake=None)
        if decision.share is None or not np.asarray(decision.power_w)[:, is_empty].any():
            return decision
        held = min(np.sum(decision.share, axis=1).max(), 1.0)
        awake = None if self.scenario.sleep_power_w is None else held
        return replace(decision, power_w=np.sum(decision.power_w), share=None, awake=awake)

    @abstractmethod
    def _decision(self, observation: Observation) -> Decision:
        """The policy's own."""

    def _fitted_to(self, instance: Instance) -> "BuiltInPolicy":
        """The same policy for the instance's station, horizon and C5. Usually it is this one."""
        key = _key(hardware_of(instance), block_gains(instance).streams, *_task_of(instance))
        if key not in self._variants:
            scenario = fitted(self.scenario, instance)
            check_statistics(self.name.partition(" ")[0], scenario)
            self._variants[key] = type(self)(scenario, **self._options)
        return self._variants[key]

    def __repr__(self) -> str:
        settings = "".join(f", {key} = {value:.6g}" for key, value in self.settings.items())
        return f"<policy {self.name}{settings}>"


def _task_of(instance: Instance) -> tuple[float, float]:
    """The horizon, and C5's minimum rate per second."""
    duration_s = float(instance.durations_s.sum())
    return duration_s, instance.min_bits / duration_s


def _key(
    hardware: dict[str, Any], streams: int, duration_s: float, min_rate_bps: float
) -> tuple[Any, ...]:
    return *hardware.values(), streams, f"{duration_s:.9g} {min_rate_bps:.9g}"  # but for rounding


def silent_epoch(scenario: Scenario) -> Instance:
    """One epoch with the scenario's station and no gains."""
    return scenario.epoch_problem(np.zeros(_gains_shape(scenario)), 0.0)


def observed_gains(scenario: Scenario, cnr_per_w: object) -> Floats:
    """An observation's, checked."""
    gains = checked_gains(cnr_per_w, ("subcarriers", "users"))
    same_shape("cnr_per_w", gains, _gains_shape(scenario), "the policy's scenario")
    return gains


def _gains_shape(x: Scenario) -> tuple[int, ...]:
    return (x.subcarriers, x.users, x.streams)[: 2 + (x.streams > 1)]


def hardware_of(instance: Instance) -> dict[str, Any]:
    """The fields of a scenario that an instance fixes, and that a station knows beforehand."""
    _, subcarriers, users = instance.shape
    return station_of(instance) | {
        "users": users,
        "subcarriers": subcarriers,
        "user_weights": tuple(instance.user_weights.tolist()),
        "bandwidth_hz": instance.subcarrier_bandwidth_hz * subcarriers,
    }


def _priced(instance: Instance) -> dict[str, float]:
    """A scenario with a currency must state a price. A policy sees the true ones as it runs."""
    return {"grid_cost": 1.0} if instance.currency else {}


def scenario_for(instance: Instance, **statistics: Any) -> Scenario:
    """An instance's hardware, horizon and minimum rate, with those statistics or Section V's."""
    duration_s, min_rate_bps = _task_of(instance)
    return Scenario(
        **hardware_of(instance),
        **statistics,
        **dict.fromkeys(("tx_antennas", "rx_antennas"), block_gains(instance).streams),
        **_priced(instance),
        duration_s=duration_s,
        min_rate_bps=min_rate_bps,
    )


def fitted(scenario: Scenario, instance: Instance) -> Scenario:
    """The scenario's statistics with the instance's hardware, horizon and minimum rate."""
    charge_j = min(scenario.initial_energy_j, instance.battery_capacity_j)
    try:
        hardware = hardware_of(instance) | antennas_for(scenario, block_gains(instance).streams)
        hardware["bandwidth_hz"] /= goodput(scenario)
        for key, value in zip(("duration_s", "min_rate_bps"), _task_of(instance), strict=True):
            if not np.isclose(value, getattr(scenario, key), 1e-10, 0):
                hardware[key] = value
        end_s = scenario.record_start_s + hardware.get("duration_s", 0.0)
        if (record := scenario.harvest_record) and end_s > record.span_s:
            # No policy reads the record's values, so its dates and step can stand for a longer one.
            hardware["harvest_record"] = replace(
                record, durations_s=np.full(1, end_s), values=np.zeros(1)
            )
        hardware |= {} if scenario.grid_cost else _priced(instance)
        return scenario.replace(**hardware, initial_energy_j=charge_j)
    except InputError as error:
        raise InputError(f"the policy's scenario does not fit the instance: {error}") from None
