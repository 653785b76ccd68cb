"""Small seeded instances, one recipe per regime. Our own tests and benchmarks draw them too."""

import zlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from eh_cvx.api.solving import solve
from eh_cvx.model.errors import InfeasibleError, InputError, unknown_name
from eh_cvx.model.gains import check_size
from eh_cvx.model.instance import Instance
from eh_cvx.model.values import Floats, whole_number
from eh_cvx.scenario.scenario import Scenario

Size = tuple[int, int, int]
Recipe = Callable[[Instance, Generator], Instance]

SMALL = Scenario(users=3, subcarriers=8, bandwidth_hz=312_500, duration_s=1.6, min_rate_bps=0)
"""Section V's station, with about 14 epochs."""

_TRIES = 200


def most_bits(x: Instance) -> float:
    """The most unweighted bits that an instance can carry, without its floors C5 and C10."""
    try:
        solve(x.replace(min_bits=1e30, user_min_bits=None))
    except InfeasibleError as error:
        if error.constraint != "C5" or error.limit is None:
            raise
        return error.limit
    return 1e30


def _charged(x: Instance, joules: float) -> Instance:
    """With so much more at the start for each 1.6 s, and a battery that holds it."""
    arrivals = x.arrivals_j.copy()
    arrivals[0] += joules * round(x.durations_s.sum() / SMALL.duration_s, 12)
    return x.replace(arrivals_j=arrivals, battery_capacity_j=max(x.battery_capacity_j, arrivals[0]))


def _weighted(x: Instance, rng: Generator) -> Instance:
    return x.replace(user_weights=rng.uniform(0.2, 1, x.shape[2]))


def _rate_floor(x: Instance, rng: Generator) -> Instance:
    x = x.replace(max_transmit_power_w=20.0)
    free = solve(x).user_bits.sum()
    return x.replace(min_bits=free + rng.uniform(0.05, 0.95) * (most_bits(x) - free))


def _user_floors(x: Instance, rng: Generator) -> Instance:
    """Floors that a random split of time at full power can meet."""
    users = x.shape[2]
    alone = [most_bits(_only(x, k, 1.0)) for k in range(users)]
    parts = rng.dirichlet(np.ones(users)) * rng.uniform(0.5, 0.98)
    parts[rng.integers(users)] *= rng.integers(2)
    return x.replace(user_min_bits=parts * alone)


def _only(x: Instance, user: int, weight: float) -> Instance:
    return x.replace(cnr_per_w=x.cnr_per_w[..., [user]], user_weights=[weight])


def _zero_gains(x: Instance, rng: Generator) -> Instance:
    gains = x.cnr_per_w * (rng.random(x.shape) > 0.4)
    gains[rng.integers(len(gains))] = 0
    return x.replace(cnr_per_w=gains)


def _forbidden(x: Instance, rng: Generator) -> Instance:
    arrivals = x.arrivals_j * rng.uniform(1.5, 3)
    x = x.replace(overflow="forbid", max_transmit_power_w=20.0, arrivals_j=arrivals)
    try:
        solve(x.replace(battery_capacity_j=0))
    except InfeasibleError as error:
        return x.replace(battery_capacity_j=(error.limit or 0.0) * rng.uniform(1.01, 1.5))
    return x


def _ties(x: Instance, rng: Generator) -> Instance:
    """Flat channels, on which the favoured user is the weaker: whole epochs change hands."""
    favoured = np.arange(x.shape[2]) == 0
    return x.replace(
        cnr_per_w=np.ones(x.shape) * rng.uniform(20, 100) * np.where(favoured, 1, 30),
        user_weights=np.where(favoured, 1, 0.5),
        circuit_power_w=rng.uniform(10, 100),
    )


def _steady(x: Instance, rng: Generator) -> Instance:
    inflow = rng.uniform(0, 25, x.shape[0])
    return x.replace(steady_harvest_w=inflow, battery_capacity_j=rng.choice([0, 0.5, 6]))


def _full_power_bits(x: Instance) -> Floats:
    """By epoch: the bits at P_max, spread evenly over each subcarrier's best user."""
    snr = x.cnr_per_w.max(axis=2) * x.max_transmit_power_w / x.shape[1]
    return np.asarray(x.durations_s * x.subcarrier_bandwidth_hz * np.log2(1 + snr).sum(axis=1))


def _features(x: Instance, rng: Generator) -> list[dict[str, Any]]:
    (epochs, _, users), bits = x.shape, _full_power_bits(x)
    tariff = rng.choice([0, 0.005, 0.01, 0.4, 1, 2.5], epochs)
    return [
        {"charge_efficiency": rng.uniform(0.5, 1)},
        {"discharge_efficiency": rng.uniform(0.5, 1)},
        {"leakage_per_s": 10 ** rng.uniform(-2, 1.5)},
        {"final_energy_j": rng.uniform(0, 3)},
        {"max_grid_charge_w": rng.uniform(1, 30)},
        {"grid_cost": tariff if rng.random() < 0.5 else rng.uniform(0.3, 3, epochs)},
        {"grid_availability": rng.choice([0, 0.11, 1, 1, 1, 1], epochs)},
        {"epoch_min_bits": bits * rng.uniform(0.1, 0.99, epochs) * (rng.random(epochs) < 0.7)},
        {"steady_harvest_w": rng.uniform(0, 30, epochs) * (rng.random(epochs) < 0.6)},
        {"battery_capacity_j": rng.choice([0, 3, 6, 12])},
        {"max_grid_power_w": rng.choice([0, 9, 10.5, 14])},
        {"user_weights": rng.uniform(0.1, 1, users)},
        {"harvest_cost": rng.choice([0.4, 1, 2])},
        {"min_bits": bits.sum() * rng.uniform(0.5, 0.98)},
        {"user_min_bits": bits.sum() * rng.uniform(0, 0.2, users) * (rng.random(users) < 0.7)},
    ]


def _with(*keys: str) -> Recipe:
    def recipe(x: Instance, rng: Generator) -> Instance:
        drawn = {key: value for feature in _features(x, rng) for key, value in feature.items()}
        return _charged(x, 8).replace(**{key: drawn[key] for key in keys})

    return recipe


def _final_level(x: Instance, rng: Generator) -> Instance:
    """So much of the harvest must be left that the grid has to help."""
    x = _charged(x, 8)
    return x.replace(final_energy_j=min(rng.uniform(0.7, 0.95) * x.arrivals_j.sum(), 400))


def _outages(x: Instance, rng: Generator) -> Instance:
    """A charge that bridges the outages only if it is saved for them."""
    availability = rng.choice([0, 0.11, 1, 1], x.shape[0])
    needed_j = x.circuit_power_w * x.durations_s @ (availability == 0)
    arrivals_j = np.eye(1, x.shape[0])[0] * needed_j * rng.uniform(1.1, 1.5)
    capacity_j = max(x.battery_capacity_j, arrivals_j[0])
    return x.replace(
        grid_availability=availability, arrivals_j=arrivals_j, battery_capacity_j=capacity_j
    )


def _grid_charging(x: Instance, rng: Generator) -> Instance:
    """Little harvest, and a tariff that is low at first: it pays to fill the battery early."""
    is_early = np.arange(x.shape[0]) < rng.uniform(0.2, 0.5) * x.shape[0]
    return x.replace(
        arrivals_j=x.arrivals_j * rng.uniform(0, 0.2),
        grid_cost=np.where(is_early, rng.uniform(0.1, 0.5), rng.uniform(1, 3)),
        max_grid_charge_w=rng.uniform(5, 30),
        charge_efficiency=rng.uniform(0.8, 1),
    )


def _sunny_morning(x: Instance, rng: Generator) -> Instance:
    """More steady harvest at first than a small, lossy battery can keep for later."""
    is_sunny = np.arange(x.shape[0]) < rng.uniform(0.3, 0.5) * x.shape[0]
    return x.replace(
        arrivals_j=0 * x.arrivals_j,
        steady_harvest_w=is_sunny * rng.uniform(20, 40, x.shape[0]),
        battery_capacity_j=rng.uniform(0.05, 0.3) * x.circuit_power_w * x.durations_s.sum(),
        discharge_efficiency=rng.uniform(0.8, 1),
    )


def _on_a_site(recipe: Recipe) -> Recipe:
    """One of the paper's limits, on a site with a tariff and a leaking battery."""

    def on_a_site(x: Instance, rng: Generator) -> Instance:
        tariff = rng.uniform(0.5, 2, x.shape[0])
        return recipe(x.replace(grid_cost=tariff, leakage_per_s=rng.uniform(0.01, 0.2)), rng)

    return on_a_site


def mixed_site(x: Instance, rng: Generator) -> Instance:
    """Any objective, with each feature on with a chance of a third. It may be infeasible."""
    fields = {"objective": rng.choice(["efficiency", "throughput", "energy"]).item()}
    for feature in _features(x, rng):
        fields |= feature if rng.random() < 1 / 3 else {}
    for key in ("circuit_power_w", "harvest_cost"):
        if fields["objective"] != "efficiency" and rng.random() < 0.25:
            fields[key] = 0
    if not {"charge_efficiency", "discharge_efficiency"} & {*fields} and rng.random() < 0.3:
        fields |= {"overflow": "forbid", "max_transmit_power_w": 20}
    return x.replace(**fields)


def _sleeping(x: Instance, rng: Generator) -> Instance:
    """So little harvest that it goes to the best blocks, and the others sleep."""
    return x.replace(
        sleep_power_w=rng.uniform(0.5, 4), arrivals_j=x.arrivals_j * rng.uniform(0.2, 0.4)
    )


def _light_traffic(x: Instance, rng: Generator) -> Instance:
    traffic = _full_power_bits(x) * rng.uniform(0.05, 0.6, x.shape[0])
    return _sleeping(x, rng).replace(epoch_min_bits=traffic)


def _generator(x: Instance, rng: Generator) -> Instance:
    """It bridges outages, and is cheaper than the grid at its peak."""
    return x.replace(
        arrivals_j=x.arrivals_j * rng.uniform(0, 0.3),
        grid_availability=rng.choice([0, 1, 1], x.shape[0]),
        grid_cost=rng.choice([0.5, 1, 4], x.shape[0]),
        max_generator_power_w=rng.uniform(10.05, 11),
        generator_cost=rng.uniform(1.5, 3),
    )


def _charge_limit(x: Instance, rng: Generator) -> Instance:
    roomy = _sunny_morning(x, rng).replace(battery_capacity_j=x.battery_capacity_j)
    return roomy.replace(max_charge_w=rng.uniform(1, 8))


def mixed_plant(x: Instance, rng: Generator) -> Instance:
    """A mixed site, with each of these on with a chance of a half. It may be infeasible."""
    x = mixed_site(x, rng)
    features: list[dict[str, Any]] = [
        {"sleep_power_w": x.circuit_power_w * rng.uniform(0.05, 1)},
        {"max_generator_power_w": rng.uniform(2, 15), "generator_cost": rng.uniform(0.2, 3)},
        {"max_discharge_w": rng.uniform(1, 15)},
        {"wear_cost": rng.uniform(0, 1)},
        {"max_charge_w": rng.uniform(0, 15)} if x.overflow == "spill" else {},
    ]
    return x.replace(**{k: v for kind in features if rng.random() < 0.5 for k, v in kind.items()})


def _one_link(x: Instance, rng: Generator) -> Instance:
    """The most bits over one fading link, from harvest alone. No cap or capacity can bind."""
    epochs = x.shape[0]
    arrivals_j = rng.exponential(2, epochs) * (rng.random(epochs) < 0.6)
    arrivals_j[0] = rng.uniform(0.5, 4)
    durations_s = rng.uniform(0.5, 1.5, epochs)
    return Instance(
        cnr_per_w=rng.exponential(2, (epochs, 1, 1)),
        durations_s=durations_s,
        arrivals_j=arrivals_j,
        user_weights=np.ones(1),
        subcarrier_bandwidth_hz=1,
        max_transmit_power_w=np.ceil(2 * arrivals_j.sum() / durations_s.min()),
        max_grid_power_w=0,
        circuit_power_w=0,
        amplifier_efficiency=1,
        battery_capacity_j=np.ceil(2 * arrivals_j.sum()),
        harvest_cost=1,
        min_bits=0,
        objective="throughput",
    )


def _one_link_limited(x: Instance, rng: Generator) -> Instance:
    """The same with a battery that holds each arrival, but little more."""
    x = _one_link(x, rng)
    capacity_j = rng.uniform(1.5, 3)
    arrivals_j = np.minimum(x.arrivals_j, capacity_j)
    return x.replace(battery_capacity_j=capacity_j, arrivals_j=arrivals_j)


def _abundant(x: Instance, rng: Generator) -> Instance:
    charged = _charged(x, 30)
    return charged.replace(battery_capacity_j=charged.arrivals_j[0] - x.arrivals_j[0])


PAPER: dict[str, Recipe] = {
    "paper_like": lambda x, rng: x,
    "power_cap": lambda x, rng: x.replace(max_transmit_power_w=rng.uniform(0.005, 0.1)),
    "unequal_weights": _weighted,
    "single_user": lambda x, rng: _only(x, 0, 0.5),
    "small_battery": lambda x, rng: x.replace(battery_capacity_j=rng.uniform(1, 8)),
    "no_battery": lambda x, rng: x.replace(battery_capacity_j=0),
    "no_harvest": lambda x, rng: x.replace(arrivals_j=0 * x.arrivals_j),
    "abundant": _abundant,
    "grid_cap": lambda x, rng: x.replace(max_grid_power_w=rng.uniform(10.05, 11)),
    "grid_below_circuit": lambda x, rng: _weighted(_charged(x, 8), rng).replace(max_grid_power_w=6),
    "off_grid": lambda x, rng: _charged(x, rng.uniform(16.1, 18)).replace(max_grid_power_w=0),
    "equal_costs": lambda x, rng: x.replace(harvest_cost=1),
    "harvest_dearer": lambda x, rng: x.replace(
        harvest_cost=rng.uniform(1.1, 3), max_grid_power_w=10.5
    ),
    "rate_floor": _rate_floor,
    "rate_floor_weighted": lambda x, rng: _rate_floor(_weighted(x, rng), rng),
    "zero_gains": _zero_gains,
    "identical_users": lambda x, rng: x.replace(cnr_per_w=x.cnr_per_w[..., [0] * x.shape[2]]),
    "ties": _ties,
    "low_snr": lambda x, rng: x.replace(
        cnr_per_w=x.cnr_per_w / x.cnr_per_w.max() * rng.uniform(1, 10)
    ),
    "high_snr": lambda x, rng: x.replace(cnr_per_w=x.cnr_per_w * 1e4),
    "overflow_forbidden": _forbidden,
    "forbidden_zero_gains": lambda x, rng: _forbidden(_zero_gains(x, rng), rng),
}
"""The printed (17): C1 to C9."""

EXTENDED: dict[str, Recipe] = {
    "user_floors": _user_floors,
    "user_floors_weighted": lambda x, rng: _user_floors(_weighted(x, rng), rng),
    "steady_harvest": _steady,
}

SITE: dict[str, Recipe] = {
    "throughput": lambda x, rng: _with("max_grid_power_w")(x, rng).replace(objective="throughput"),
    "least_energy": lambda x, rng: _with("min_bits")(x, rng).replace(objective="energy"),
    "lossy_battery": _with("charge_efficiency", "discharge_efficiency", "leakage_per_s"),
    "final_level": _final_level,
    "tariff": _with("grid_cost", "max_grid_charge_w"),
    "outages": _outages,
    "traffic": _with("epoch_min_bits"),
    "mixed_site": mixed_site,
    "grid_charging": _grid_charging,
    "sunny_morning": _sunny_morning,
    "site_power_cap": _on_a_site(PAPER["power_cap"]),
    "site_grid_cap": _on_a_site(PAPER["grid_cap"]),
    "site_user_floors": _on_a_site(EXTENDED["user_floors_weighted"]),
    "site_forbidden": _on_a_site(_forbidden),
}


PLANT: dict[str, Recipe] = {
    "sleep": _sleeping,
    "sleep_traffic": lambda x, rng: _light_traffic(x, rng).replace(objective="energy"),
    "sleep_traffic_weighted": lambda x, rng: _light_traffic(_weighted(x, rng), rng),
    "sleep_at_full_power": lambda x, rng: _sleeping(PAPER["power_cap"](x, rng), rng),
    "sleep_rate_floor": lambda x, rng: _rate_floor(_sleeping(x, rng), rng),
    "sleep_user_floors": lambda x, rng: _user_floors(_sleeping(x, rng), rng),
    "generator": _generator,
    "charge_limit": _charge_limit,
    "discharge_limit": lambda x, rng: _charged(x, 8).replace(max_discharge_w=rng.uniform(2, 9)),
    "wear": lambda x, rng: _sunny_morning(x, rng).replace(wear_cost=rng.uniform(0.1, 1.5)),
    "mixed_plant": mixed_plant,
}
"""Sleep, a generator, and a battery's limits."""

TEXTBOOK: dict[str, Recipe] = {"one_link": _one_link, "one_link_small_battery": _one_link_limited}
"""Directional water-filling."""

RECIPES = PAPER | EXTENDED | SITE | PLANT | TEXTBOOK
_GROUPS = {"paper": PAPER, "site": SITE, "plant": PLANT, "textbook": TEXTBOOK, "all": RECIPES}


def chosen(regimes: str | Sequence[str]) -> list[str]:
    """The regimes that names of regimes or of groups stand for."""
    names = regimes.split(",") if isinstance(regimes, str) else regimes
    if not isinstance(names, Sequence) or not names:
        raise InputError(f'regimes is {regimes!r:.60}: give names, such as ["paper", "traffic"]')
    found: list[str] = []
    for name in (str(name).strip() for name in names):
        if name not in _GROUPS and name not in RECIPES:
            raise unknown_name("regime", name, (*_GROUPS, *RECIPES))
        found += _GROUPS.get(name, [name])
    return list(dict.fromkeys(found))


def checked_size(size: Any) -> Size | None:
    """(epochs, subcarriers, users), or None for the usual."""
    if size is None:
        return None
    if not isinstance(size, Sequence) or len(size) != 3:
        raise InputError(f"size is {size!r:.60}: give epochs, subcarriers and users, as (4, 8, 2)")
    epochs, subcarriers, users = (whole_number("size", count) for count in size)
    check_size(3 * epochs, subcarriers, users)
    return epochs, subcarriers, users


def station(seed: int, size: Size | None) -> Instance:
    """A draw of Section V's station."""
    if size is None:
        return SMALL.draw(seed)
    epochs, subcarriers, users = size
    longer = SMALL.replace(
        users=users,
        subcarriers=subcarriers,
        bandwidth_hz=SMALL.bandwidth_hz / SMALL.subcarriers * subcarriers,
        duration_s=epochs * SMALL.coherence_time_s,
    ).draw(seed)
    keys = ("cnr_per_w", "durations_s", "arrivals_j")
    return longer.replace(**{key: getattr(longer, key)[:epochs] for key in keys})


def draw(regime: str, seed: int, size: Size | None = None) -> Instance:
    """A feasible instance of a regime."""
    rng = np.random.default_rng([seed, zlib.crc32(regime.encode())])
    for _ in range(_TRIES):
        try:
            instance = RECIPES[regime](station(int(rng.integers(2**31)), size), rng)
            solve(instance, max_iterations=1)
        except (InfeasibleError, InputError):
            continue
        return instance
    raise InputError(f"regime {regime!r} has no feasible draw at size {size}: choose a smaller one")
