"""The data of problem (17) of arXiv:1302.4721."""

from copy import deepcopy
from dataclasses import MISSING, dataclass, fields
from functools import lru_cache
from os import PathLike
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from eh_cvx.model.context import NO_CONTEXT, Context
from eh_cvx.model.errors import InputError, unknown_name
from eh_cvx.model.gains import (
    BlockGains,
    Epochs,
    by_block,
    check_size,
    checked_gains,
    streams_first,
)
from eh_cvx.model.queues import QUEUE_KEYS, checked_queues, has_queues, queues_within
from eh_cvx.model.station import Spec, Station, arrival_for, check_station, specs_of
from eh_cvx.model.units import show_energy, show_time
from eh_cvx.model.values import Floats, frozen, number, on_demand, same_shape, whole_number

AXES = ("epochs", "subcarriers", "users")
_EPOCHS, _USERS, _CELLS = AXES[:1], AXES[2:], AXES[::2]
_ABSENT: Any = None
_OF_QUEUES: dict[str, Any] = {"beyond": "queues", "may_be_none": True}
_ROUNDING = 1e-12


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Instance(Station):
    """A base station, its channels and its energy arrivals, in SI units.

    An instance of one epoch is problem (39). Arrays are copied and made read-only.

    Attributes
    ----------
    durations_s : (epochs,)
        Epoch lengths l_j.
    arrivals_j : (epochs,)
        Energy E_in that arrives as each epoch starts. The first includes the initial charge.
    cnr_per_w : (epochs, subcarriers, users), or (epochs, subcarriers, users, streams)
        Channel-to-noise ratios Γ, linear. A user holds all the streams of a subcarrier at once.
        Epochs that repeat the gains are held once, and this array is built when it is first read.
    max_bits_per_hz : float
        The most that one stream carries, infinite for no limit.
    mcs : rows of (SNR in dB, bit/s/Hz), "lte" or None
        The modes among which a stream alternates, in place of Shannon's rate.
    user_weights : (users,)
        Priorities α_k.
    subcarrier_bandwidth_hz, max_transmit_power_w, max_grid_power_w, circuit_power_w : float
        W, P_max, P_N and P_C.
    amplifier_efficiency : float
        1/ε, in (0, 1].
    battery_capacity_j : float
        E_max.
    harvest_cost : float
        φ, the cost of a harvested joule in grid joules.
    min_bits : float
        R_min of C5, unweighted bits over the horizon.
    user_min_bits : (users,), optional
        The minimum bits of C10. Zeros when absent.
    steady_harvest_w : (epochs,), optional
        Power that flows in evenly during each epoch, besides `arrivals_j`. Zeros when absent.
    overflow : {"spill", "forbid"}
        Whether energy that does not fit in the battery is lost, or must not occur (C2).
    objective : {"efficiency", "throughput", "energy", "subtractive"}
        Maximise U / U_TP, maximise U, minimise U_TP, or maximise U − q·U_TP, which is (17).
    q : float or None
        In bit/J, for "subtractive" alone.
    fairness : float, "max-min" or "weighted-max-min"
        The order a. U is then Σα times the mean of the users' bits with the exponent 1 − a. The
        last asks for bits in the proportions of the weights.
    charge_efficiency, discharge_efficiency, leakage_per_s : float
        η_c, η_d, and the rate at which the battery's level decays.
    final_energy_j, max_grid_charge_w : float
        The least level at the end (C12), and how fast grid and generator may charge the battery.
    reserve_j : float
        Energy that the battery holds beneath its level, outside E_max. It is never spent, but it
        leaks, and that loss is taken from the level.
    max_charge_w, max_discharge_w, wear_cost : float
        R_c and R_d, infinite for no limit, and the cost of a joule taken from the battery.
    sleep_power_w : float or None
        P_S, the load while asleep. With None the station is always awake.
    max_generator_power_w, generator_cost : float
        P_G, and c_G in the units of `grid_cost`.
    currency : str or None
        If it is given, the costs are money per kWh, and results show money.
    grid_cost, grid_availability, epoch_min_bits : (epochs,), optional
        The cost of a grid joule, the part of P_N that is there, and bits that cannot wait (C11).
        Where a cost is negative, no bought energy may be dumped (C17).
    data_arrivals_bits : (epochs, users), optional
        What joins each user's queue as the epoch starts. Without it data never runs out, as in the
        paper, and this and the next two are None.
    data_due_bits : (epochs, users), optional
        What falls due as the epoch ends (C16). Zeros when absent.
    buffer_bits : float or (users,), optional
        What an arrival would raise a queue above this is dropped. Infinite when absent.
    """

    cnr_per_w: Annotated[Floats, Spec("Γ", axes=AXES)]
    durations_s: Annotated[Floats, Spec("l_j", axes=_EPOCHS, positive=True)]
    arrivals_j: Annotated[Floats, Spec("E_in", axes=_EPOCHS)]
    user_weights: Annotated[Floats, Spec("α_k", axes=_USERS, positive=True)]
    subcarrier_bandwidth_hz: Annotated[float, Spec("W", positive=True)]
    min_bits: Annotated[float, Spec("R_min")]
    user_min_bits: Annotated[Floats, Spec("R_min,k", axes=_USERS, absent=0.0)] = _ABSENT
    steady_harvest_w: Annotated[Floats, Spec("h_j", axes=_EPOCHS, absent=0.0)] = _ABSENT
    grid_cost: Annotated[
        Floats, Spec("c_j", axes=_EPOCHS, signed=True, absent=1.0, beyond="site")
    ] = _ABSENT
    grid_availability: Annotated[
        Floats, Spec("of P_N", axes=_EPOCHS, fraction=True, absent=1.0, beyond="site")
    ] = _ABSENT
    epoch_min_bits: Annotated[Floats, Spec("R_j", axes=_EPOCHS, absent=0.0, beyond="site")] = (
        _ABSENT
    )
    data_arrivals_bits: Annotated[Floats, Spec("A_jk", axes=_CELLS, **_OF_QUEUES)] = _ABSENT
    data_due_bits: Annotated[Floats, Spec("of C16", axes=_CELLS, **_OF_QUEUES)] = _ABSENT
    buffer_bits: Annotated[Floats, Spec("B_k", axes=_USERS, **_OF_QUEUES)] = _ABSENT

    def __post_init__(self) -> None:
        values = self.__dict__
        if not isinstance(gains := values.pop("cnr_per_w"), BlockGains):
            _refuse_decibels(gains)
            gains = by_block(checked_gains(gains, AXES))
        values["_gains"] = gains
        for key in _PLAIN_KEYS:
            if key not in QUEUE_KEYS and (values[key] is not None or SPECS[key].absent is None):
                values[key] = SPECS[key].checked(key, values[key])
        check_size(*self.shape, len(gains.values), gains.streams)
        check_station(self)
        sizes = dict(zip(AXES, self.shape, strict=True))
        source = f"cnr_per_w, {self.shape} as ({', '.join(AXES)}),"
        values |= {k: blank for k, blank in blank_arrays(self.shape).items() if values[k] is None}
        for key in VECTORS:
            same_shape(key, values[key], (sizes[ARRAY_AXES[key][0]],), source)
        values |= checked_queues(values, self.shape[::2])

    @property
    def shape(self) -> tuple[int, int, int]:
        """(epochs, subcarriers, users)."""
        return block_gains(self).shape

    @property
    def start_times_s(self) -> Floats:
        """When each epoch starts."""
        return np.concatenate(([0.0], np.cumsum(self.durations_s[:-1])))

    def replace(self, **changes: Any) -> "Instance":
        """A copy with some fields changed, validated again."""
        for key in changes.keys() - set(KEYS):
            raise unknown_name("key", key, KEYS)
        changed = Instance(**(stated_fields(self) | changes))
        return with_context(changed, context_of(self).after(changes.keys(), changed.shape[0]))

    def window(
        self,
        start: int,
        stop: int,
        battery_j: float | None = None,
        queue_bits: ArrayLike | None = None,
        user_bits: ArrayLike | None = None,
    ) -> "Instance":
        """The epochs from `start` up to `stop`, which may lie past the end, as in a slice.

        The minimum rates C5 and C10 shrink with the duration. C12 holds only in a window with the
        end.

        Parameters
        ----------
        battery_j : float, optional
            The level as `start` begins, with that epoch's arrival in it, as a policy observes it.
            It is needed unless `start` is 0.
        queue_bits, user_bits : (users,), optional
            With queues, likewise: what is queued then, and what has been sent. Bits that are
            overdue fall due in the first epoch.
        """
        start = whole_number("start", start, 0, self.shape[0] - 1)
        epochs = slice(start, whole_number("stop", stop, start + 1))
        changes = {key: getattr(self, key)[epochs] for key in VECTORS if ARRAY_AXES[key] == _EPOCHS}
        if battery_j is not None:
            first_j = arrival_for(self._level(battery_j), self.charge_efficiency)
            changes["arrivals_j"] = np.append(first_j, changes["arrivals_j"][1:])
        elif start:
            raise InputError(
                f"battery_j is missing: give the battery's level as epoch {start} begins"
            )
        if has_queues(self):
            changes |= queues_within(self, epochs, queue_bits, user_bits)
        part = changes["durations_s"].sum() / self.durations_s.sum()
        found = self.replace(
            **changes,
            cnr_per_w=block_gains(self).within(epochs),
            min_bits=part * self.min_bits,
            user_min_bits=part * self.user_min_bits,
            final_energy_j=self.final_energy_j * (stop >= self.shape[0]),
        )
        start_s = float(self.durations_s[:start].sum())
        return with_context(found, context_of(self).within(epochs, start_s))

    def _level(self, battery_j: Any) -> float:
        """A level that comes from a solution may be outside its limits by rounding."""
        capacity_j = self.battery_capacity_j
        if isinstance(battery_j, float) and -_ROUNDING * capacity_j <= battery_j < 0:
            return 0.0
        if (level_j := number("battery_j", battery_j)) > capacity_j * (1 + _ROUNDING):
            raise InputError(f"battery_j is {level_j:g}: give at most the capacity, {capacity_j:g}")
        return min(level_j, capacity_j)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a ``.json``, ``.npz`` or ``.mat`` file, atomically."""
        from eh_cvx.io.instances import save_instance

        save_instance(self, path)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Instance):
            return NotImplemented
        return block_gains(self).equals(block_gains(other)) and all(
            np.array_equal(getattr(self, key), getattr(other, key)) for key in _PLAIN_KEYS
        )

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "cnr_per_w"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Copies and arrays sent between processes come back writable.
        gains = state["_gains"]
        for values in (*gains[:2], *(state[key] for key in state.keys() & ARRAY_AXES)):
            if values is not None:
                values.setflags(write=False)
        self.__dict__.update(state)

    def __repr__(self) -> str:
        epochs, subcarriers, users = self.shape
        harvest = self.arrivals_j.sum() + self.steady_harvest_w @ self.durations_s
        streams = f"{block_gains(self).streams} streams, " * (block_gains(self).streams > 1)
        who = f"{users} users{' with queues' * has_queues(self)}"
        return (
            f"Instance({epochs} epochs, {subcarriers} subcarriers, {who}, {streams}"
            f"{show_time(self.durations_s.sum())}, {show_energy(harvest, self.currency)} harvested)"
        )


SPECS = specs_of(Instance)
KEYS = tuple(SPECS)
REQUIRED_KEYS = tuple(field.name for field in fields(Instance) if field.default is MISSING)
_WIDER = tuple(key for key, spec in SPECS.items() if spec.widens)
_OF_THE_RADIO = tuple(key for key, spec in SPECS.items() if spec.beyond == "radio")
_USUAL = {key: spec.usual for key, spec in SPECS.items()}
ARRAY_AXES = {key: spec.axes for key, spec in SPECS.items() if spec.axes}
VECTORS = tuple(k for k, axes in ARRAY_AXES.items() if len(axes) == 1 and k not in QUEUE_KEYS)
_PLAIN_KEYS = tuple(key for key in KEYS if key != "cnr_per_w")
on_demand(Instance, "cnr_per_w", lambda instance: frozen(block_gains(instance).at()))


def block_gains(instance: Instance) -> BlockGains:
    """The gains as the instance holds them."""
    gains: BlockGains = instance.__dict__["_gains"]
    return gains


def context_of(instance: Instance) -> Context:
    """What it knows beyond its problem. Equal instances may differ in that."""
    context: Context = instance.__dict__.get("_context", NO_CONTEXT)
    return context


def with_context(new: Instance, context: Context) -> Instance:
    """Give an instance its context, as it is made."""
    new.__dict__["_context"] = context
    return new


def true_grid_cost(instance: Instance) -> Floats:
    """The prices of the bill, which may be negative."""
    credit = context_of(instance).grid_credit
    return instance.grid_cost if credit is None else instance.grid_cost - credit


def has_negative_prices(instance: Instance) -> bool:
    """Whether it is to be planned at prices of which some are below zero."""
    return "grid_cost" in wider_keys(instance) and bool(instance.grid_cost.min() < 0)


def with_negative_prices_as_zero(instance: Instance) -> Instance:
    """The instance that is planned as if they were zero. Its bill is still at the true prices."""
    if not has_negative_prices(instance):
        return instance
    planned = instance.replace(grid_cost=instance.grid_cost.clip(0))
    credit = frozen(planned.grid_cost - instance.grid_cost)
    return with_context(planned, context_of(instance)._replace(grid_credit=credit))


def refuse_negative_prices(instance: Instance, why: str, fix: str = "") -> None:
    """Raise InputError if it has any. `why` follows "grid_cost is negative at times, and"."""
    if has_negative_prices(instance):
        raise InputError(
            f"grid_cost is negative at times, and {why}. {fix}{' Or give' if fix else 'Give'} the "
            'scenario negative_prices = "zero" (--negative-prices zero), to plan as if those '
            "prices were zero. For an Instance, use x.replace(grid_cost=x.grid_cost.clip(0))"
        )


def private_copy(instance: Instance) -> Instance:
    """A copy that shares no memory with it, for code that may write to read-only arrays."""
    copied = deepcopy(instance)
    if "cnr_per_w" in vars(instance):
        vars(copied)["cnr_per_w"] = frozen(instance.cnr_per_w.copy())
    return copied


def gains_at(instance: Instance, epochs: Epochs = slice(None)) -> Floats:
    """`cnr_per_w[epochs]`, with a first axis for the streams. Only a slice builds it whole."""
    is_whole = isinstance(epochs, slice)
    gains = instance.cnr_per_w[epochs] if is_whole else block_gains(instance).at(epochs)
    return streams_first(gains, len(AXES))


def only_links(instance: Instance, kept: Any) -> Instance:
    """With no gain but on the links that are `kept`, (epochs, subcarriers, users)."""
    return instance.replace(cnr_per_w=np.moveaxis(gains_at(instance) * kept, 0, -1))


@lru_cache(maxsize=256)
def blank_arrays(shape: tuple[int, ...]) -> dict[str, Floats]:
    """What stands in for each optional array of an instance of this shape.

    All such instances share these, so they rest on bytes, which nobody can make writable.
    """
    optional = ((key, spec) for key, spec in SPECS.items() if spec.absent is not None)
    return {
        key: np.frombuffer(np.full(shape[AXES.index(spec.axes[0])], spec.absent).tobytes())
        for key, spec in optional
    }


def stated_fields(instance: Instance) -> dict[str, Any]:
    """The fields, but for optional ones that say nothing. `cnr_per_w` is the `BlockGains`."""
    optional = (k for k, spec in SPECS.items() if spec.absent is not None or spec.beyond)
    silent = {key for key in optional if _is_default(instance, key)}
    return {
        key: getattr(instance, key) if key in _PLAIN_KEYS else block_gains(instance)
        for key in KEYS
        if key not in silent
    }


def wider_keys(instance: Instance) -> tuple[str, ...]:
    """The fields by which an instance's objective, load or supply go beyond the paper's."""
    known: dict[str, tuple[str, ...]] = vars(instance)
    if "_wider" not in known:
        usual = _USUAL | blank_arrays(instance.shape)
        differ = (key for key in _WIDER if known[key] is not usual[key])  # which is quick to see
        known["_wider"] = tuple(key for key in differ if not _is_default(instance, key))
    return known["_wider"]


def radio_keys(instance: Instance) -> list[str]:
    """What makes its links differ from the paper's."""
    keys = [key for key in _OF_THE_RADIO if not _is_default(instance, key)]
    return keys + ["streams"] * (block_gains(instance).streams > 1)


def grid_caps_w(instance: Instance) -> Floats:
    """The cap of C3 in each epoch."""
    return instance.max_grid_power_w * instance.grid_availability


def bits_per_nat(instance: Instance) -> float:
    """W / ln 2: the bits that a subcarrier carries in a second, at one nat per hertz."""
    return float(instance.subcarrier_bandwidth_hz / np.log(2))


def unit_load_w(instance: Instance) -> float:
    """The order of the load before any answer is known: P_C, or else what it can take or is given.

    It may be far off, so no tolerance is taken of it.
    """
    if instance.circuit_power_w > 0:
        return instance.circuit_power_w
    harvest_j = instance.arrivals_j.sum() + instance.steady_harvest_w @ instance.durations_s
    outside_w = instance.max_grid_power_w + instance.max_generator_power_w
    supply_w = outside_w + harvest_j / instance.durations_s.sum()
    return float(min(instance.max_transmit_power_w / instance.amplifier_efficiency, supply_w or 1))


def _is_default(instance: Instance, key: str) -> bool:
    spec, value = SPECS[key], getattr(instance, key)
    if key in QUEUE_KEYS:
        blank = {"data_due_bits": 0.0, "buffer_bits": np.inf}.get(key, np.nan)
        return value is None or bool((value == blank).all())
    return bool(not np.count_nonzero(value - spec.absent) if spec.axes else value == spec.usual)


def _refuse_decibels(gains: object) -> None:
    if isinstance(gains, np.ndarray) and gains.dtype.kind in "if" and (gains < 0).sum() > 1:
        raise InputError(
            "cnr_per_w has negative values, so it looks like dB: give linear gains, 10 ** (dB / 10)"
        )
