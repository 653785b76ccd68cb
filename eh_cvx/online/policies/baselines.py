"""The usual baselines. Each takes the default split, and sends at least the present traffic."""

from abc import abstractmethod

from eh_cvx.model.errors import InputError
from eh_cvx.model.station import prices_energy
from eh_cvx.model.values import number
from eh_cvx.online.policies.built_in import BuiltInPolicy
from eh_cvx.online.policies.radio import Radio
from eh_cvx.online.policy import Decision, Observation
from eh_cvx.scenario.scenario import Scenario


class _Baseline(BuiltInPolicy):
    @abstractmethod
    def _power_w(self, now: Observation) -> float:
        """The transmit power that the rule asks for."""

    def _decision(self, observation: Observation) -> Decision:
        power_w = min(max(self._power_w(observation), 0.0), self.scenario.max_transmit_power_w)
        if (rate_bps := observation.min_rate_bps) <= 0:
            return Decision(power_w)
        if "_radio" not in vars(self):
            self._radio = Radio(self.scenario)
        self._radio.tune(observation.cnr_per_w)
        power_w = max(power_w, self._radio.least_demand_w(rate_bps))
        return Decision(**self._radio.spread(power_w, rate_bps))

    def _spending(self, now: Observation, part: float) -> float:
        """What the inflow and a part of the battery radiate over a mean epoch, beyond P_C."""
        station = self.scenario
        stored_w = part * now.battery_j * station.discharge_efficiency / station.mean_epoch_s
        spare_w = stored_w + now.steady_harvest_w - station.circuit_power_w
        if not prices_energy(station):  # the grid then feeds the circuit
            spare_w += min(
                station.max_grid_power_w * now.grid_availability, station.circuit_power_w
            )
        return float(spare_w * station.amplifier_efficiency)


class Greedy(_Baseline):
    """Spends all that it has, at once."""

    name = "greedy"

    def _power_w(self, now: Observation) -> float:
        return self._spending(now, 1.0)


class Fraction(_Baseline):
    """Spends the inflow, and a fixed fraction of the battery in each mean epoch."""

    name = "fraction"

    def __init__(self, scenario: Scenario, fraction: float = 0.1) -> None:
        super().__init__(scenario, fraction=number("fraction", fraction))
        if fraction > 1:
            raise InputError(f"fraction is {fraction:g}: give a part of the battery, from 0 to 1")

    def _power_w(self, now: Observation) -> float:
        return self._spending(now, self._options["fraction"])


class Constant(_Baseline):
    """Radiates one power, by default P_max."""

    name = "constant"

    def __init__(self, scenario: Scenario, power_w: float | None = None) -> None:
        super().__init__(scenario, power_w=None if power_w is None else number("power_w", power_w))
        if power_w is not None and power_w > scenario.max_transmit_power_w:
            raise InputError(f"power_w is {power_w:g}, above max_transmit_power_w: lower it")

    def _power_w(self, now: Observation) -> float:
        given = self._options["power_w"]
        return float(self.scenario.max_transmit_power_w if given is None else given)
