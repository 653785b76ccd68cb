"""From a failing instance to a small one with round numbers, on which the same fault shows."""

from collections.abc import Iterator
from contextlib import suppress
from time import monotonic
from typing import Any

import numpy as np

from eh_cvx.api.solving import solve
from eh_cvx.crosscheck.paper_regimes import most_bits
from eh_cvx.crosscheck.trial import Subject, Trial
from eh_cvx.energy.draws import full_load_w
from eh_cvx.model.errors import InfeasibleError, InputError, SolverError
from eh_cvx.model.instance import ARRAY_AXES, AXES, SPECS, Instance, block_gains, stated_fields
from eh_cvx.model.queues import QUEUE_KEYS, has_queues

PATIENCE_S = 60.0
"""For a slow solver, shrinking ends here with the smallest instance so far."""

_PLAIN_TO_SEE = 2e-3
"""A step may not make a fault smaller than this, or than it already is."""

_MIN_RATES = ("min_bits", "user_min_bits", "epoch_min_bits")
_ENERGIES = ("arrivals_j", "battery_capacity_j", "final_energy_j", "reserve_j")
_PLANT_POWERS = {"sleep_power_w", "max_generator_power_w", "max_charge_w", "max_discharge_w"}
_PLAIN = {
    "user_weights": 1,
    "amplifier_efficiency": 1,
    "circuit_power_w": 1,
    "harvest_cost": 0.5,
    "max_grid_power_w": 100,
    "battery_capacity_j": 100,
    "max_transmit_power_w": 10,
    "min_bits": 0,
    "arrivals_j": 0,
    "fairness": 1,
    "q": 1,
}
Changes = dict[str, Any]


def shrink(subject: Subject, failed: Trial) -> Trial:
    """Drop epochs, subcarriers and users, then simplify the numbers, while the symptom stays.

    The instance never leaves its family.
    """
    search = _Search(subject, failed)
    while not search.tired:
        before = search.best
        while search.take_first(_smaller(search.x)):
            pass
        search.take_first(_in_plain_units(search.x))
        for key in stated_fields(search.x):
            search.simplify(key)
        if search.best is before:
            break
    return search.best


def family_of(x: Instance) -> set[tuple[str, str]]:
    """What a solver for such instances may rely on."""
    facts, stated = {("streams", str(block_gains(x).streams))}, stated_fields(x)
    for key, spec in SPECS.items():
        value = block_gains(x).values if key == "cnr_per_w" else getattr(x, key)
        if isinstance(value, str | tuple) or (spec.may_be_none and key not in stated):
            facts.add((key, str(value)))
            continue
        tests = {"zero": not np.any(value), "one": np.all(value == 1) and bool(spec.fraction)}
        tests |= {"even": np.min(value) == np.max(value), "absent": key not in stated}
        facts |= {(key, name) for name, holds in tests.items() if holds}
    harvest_j = x.arrivals_j.sum() + x.steady_harvest_w @ x.durations_s
    most_w = x.max_grid_power_w + x.max_generator_power_w + harvest_j / x.durations_s.min()
    unlimited = {
        "battery_capacity_j": x.battery_capacity_j >= harvest_j,
        "max_grid_power_w": x.max_grid_power_w >= full_load_w(x),
        "max_transmit_power_w": full_load_w(x) >= most_w,
        "arrivals_j": x.battery_capacity_j >= x.arrivals_j.max(),
    }
    return facts | {(key, "unlimited") for key, holds in unlimited.items() if holds}


class _Search:
    def __init__(self, subject: Subject, failed: Trial) -> None:
        self.subject, self.best, self._symptom = subject, failed, failed.symptom
        self._family = family_of(failed.instance)
        self._end_s = monotonic() + PATIENCE_S

    @property
    def x(self) -> Instance:
        return self.best.instance

    @property
    def tired(self) -> bool:
        return monotonic() > self._end_s

    def take_first(self, proposals: Iterator[Changes] | list[Changes]) -> bool:
        least = min(0.9 * self.best.severity, _PLAIN_TO_SEE)
        for changes in proposals:
            if self.tired:
                break
            with suppress(InputError):  # such as a variant that is written for one shape
                changed = self.x.replace(**changes)
                if changed == self.x or not self._family <= family_of(changed):
                    continue
                trial = self.subject.trial(changed)
                alike = trial.outcome == self.best.outcome and trial.severity >= least
                if alike and trial.symptom == self._symptom:
                    self.best = trial
                    return True
        return False

    def simplify(self, key: str) -> None:
        """A field's plainest value, or else the fewest digits in each of its numbers."""
        spec, value = SPECS[key], getattr(self.x, key)
        plain = _PLAIN.get(key, spec.absent if spec.axes else spec.usual if spec.beyond else None)
        if plain is not None and self.take_first(
            [{key: 0 * value + plain if spec.axes else plain}]
        ):
            return
        if value is None or isinstance(value, str | tuple) or np.isinf(value).any():
            return
        if self.take_first([{key: _rounded(value, 1)}]):
            return
        for index in np.ndindex(np.shape(value)) if np.size(value) <= 50 else ():
            for digits in (1, 2, 3, 4):
                values = np.array(getattr(self.x, key))
                step = 10.0 ** (np.floor(np.log10(values[index] or 1)) - digits + 1)
                near = float(_rounded(values[index], digits))
                if near == values[index]:
                    break
                other = float(_rounded(near + step * np.sign(values[index] - near), digits))
                if self.take_first([{key: _with(values, index, n)} for n in (near, other)]):
                    break


def _rounded(values: Any, digits: int) -> Any:
    found = np.vectorize(lambda value: float(f"{value:.{digits}g}"))(values)
    return found if np.ndim(values) else float(found)


def _with(values: Any, index: tuple[int, ...], number: float) -> Any:
    changed = values.copy()
    changed[index] = number
    return changed if changed.ndim else number


def _smaller(x: Instance) -> Iterator[Changes]:
    """Parts of the instance, the smallest first."""
    for axis in (0, 1, 2):
        for kept in _subsets(x.shape[axis]):
            yield from _parts(x, axis, kept)


def _subsets(count: int) -> Iterator[list[int]]:
    """Runs of each length, and then everything but one."""
    for length in sorted({1, 2, count // 4, count // 2} & {*range(1, count)}):
        stride = max(length, count // 8) if count > 8 else 1
        yield from ([*range(n, n + length)] for n in range(0, count - length + 1, stride))
    if 3 < count <= 16 or count == 3:
        yield from ([n for n in range(count) if n != left] for left in range(count))


def _parts(x: Instance, axis: int, kept: list[int]) -> Iterator[Changes]:
    """Only the kept indices of an axis: as they are, and with what else goes with their number."""
    changes = {
        key: np.take(getattr(x, key), kept, axes.index(AXES[axis]))
        for key, axes in ARRAY_AXES.items()
        if AXES[axis] in axes and getattr(x, key) is not None
    }
    options, part = [changes], len(kept) / x.shape[axis]
    if axis == 0:  # the arrivals of the dropped epochs, or a like part of them, move up
        moved = np.bincount(np.searchsorted(kept[:-1], np.arange(x.shape[0])), x.arrivals_j)
        options += [changes | {"arrivals_j": moved * share} for share in (part, 1)]
    if axis == 1:  # the same problem on each subcarrier
        powers = ("max_transmit_power_w", "max_grid_power_w", "circuit_power_w", "steady_harvest_w")
        scaled = *powers, *_ENERGIES, *(stated_fields(x).keys() & _PLANT_POWERS)
        scaled += QUEUE_KEYS * has_queues(x)
        options.append(changes | {key: getattr(x, key) * part for key in scaled})
    for option in options:
        yield from _with_min_rates(x, option)


def _with_min_rates(x: Instance, changes: Changes) -> Iterator[Changes]:
    """A smaller instance needs lower rates: as before beside the most bits, or near the most."""
    if not any(np.any(getattr(x, key)) for key in _MIN_RATES):
        yield changes
        return
    min_rates = {key: changes.get(key, getattr(x, key)) for key in _MIN_RATES}
    with suppress(InfeasibleError, InputError, SolverError):
        bare = x.replace(**changes | {key: 0 * bits for key, bits in min_rates.items()})
        most, free = most_bits(bare), solve(bare).user_bits.sum()
        part = most / max(most_bits(x), 1e-30)
        scaled = {key: bits * part for key, bits in min_rates.items()}
        if len(bare.durations_s) < len(x.durations_s):
            del scaled["epoch_min_bits"]
        yield changes | scaled
        if x.min_bits:
            yield changes | scaled | {"min_bits": (free + most) / 2}


def _in_plain_units(x: Instance) -> Iterator[Changes]:
    """A bandwidth of 1 Hz, and epochs of 1 s or near it."""
    hertz, seconds = x.subcarrier_bandwidth_hz, x.durations_s.mean()
    min_rates = {key: getattr(x, key) / hertz for key in _MIN_RATES} | {
        "subcarrier_bandwidth_hz": 1
    }
    data = [key for key in QUEUE_KEYS if has_queues(x)]
    min_rates |= {key: getattr(x, key) / hertz for key in data}
    if x.q is not None:
        min_rates["q"] = x.q / hertz
    timed = min_rates | {key: min_rates[key] / seconds for key in (*_MIN_RATES, *data)}
    timed |= {key: getattr(x, key) / seconds for key in _ENERGIES}
    timed["leakage_per_s"] = x.leakage_per_s * seconds
    yield timed | {"durations_s": np.ones(x.shape[0])}
    if not 0.5 < seconds < 2:
        yield timed | {"durations_s": x.durations_s / seconds}
    yield min_rates
