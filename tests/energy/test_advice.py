"""Follow the advice of an InfeasibleError as it is printed, and that error is gone."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from extreme_instances import Dice, _paper, _plant, _site
from regimes import case

import eh_cvx
from eh_cvx.crosscheck.regimes import draw, station
from eh_cvx.crosscheck.site_regimes import mixed_plant, mixed_site
from eh_cvx.energy.advice import require_energy_balance

NUMBER = r"(\d[\d.]*(?:e[+-]\d+)?\b)"
MACRO_SITE = Path(__file__).parents[2] / "examples" / "macro_site.toml"


def followed(x, error):
    """The instance after each piece of advice, read from the message alone."""
    text, first = str(error), np.eye(1, x.shape[0])[0]

    def numbers(pattern, within=text):
        return [float(found) for found in re.findall(pattern.replace("#", NUMBER), within)]

    for enough in re.findall(r"Enough would be (.*?)\.(?: |$)", text):
        keys = ("battery_capacity_j", "max_transmit_power_w", "max_discharge_w")
        changes = {key: n for key in keys for n in numbers(f"{key} of #", enough)}
        charge_j = sum(numbers("# J more at the start", enough))
        yield "enough", x.replace(**changes, arrivals_j=x.arrivals_j + charge_j * first)
    for key in ("battery_capacity_j", "max_grid_power_w", "max_generator_power_w"):
        yield from ((key, x.replace(**{key: n})) for n in numbers(f"A {key} of # would be"))
    yield from (("left", x.replace(final_energy_j=n)) for n in numbers("# J can be left"))
    for part in numbers("every epoch to # times"):
        yield "part", x.replace(epoch_min_bits=part * x.epoch_min_bits)
    for bits in numbers("# bits can be carried in epoch.*Lower it to that"):
        is_it = np.arange(x.shape[0]) == error.epoch
        yield "lower", x.replace(epoch_min_bits=np.where(is_it, bits, x.epoch_min_bits))


def hungry_site(seed):
    rng = np.random.default_rng(seed)
    x = (mixed_plant if seed % 2 else mixed_site)(station(seed, None), rng)
    return x.replace(
        max_grid_power_w=rng.choice([0, 6, 10.5, 100]),
        epoch_min_bits=x.epoch_min_bits * rng.choice([1, 1.05, 1.5]),
        final_energy_j=x.final_energy_j * rng.choice([1, 10]),
    )


def extreme(seed):
    dice = Dice(seed)
    fields = _paper(dice)
    fields |= _site(dice, fields) if dice.chance(0.8) else {}
    x = eh_cvx.Instance(**fields | (_plant(Dice([seed, 4]), fields) if seed % 2 else {}))
    traffic = x.durations_s * x.subcarrier_bandwidth_hz * dice.decades(-4, 1.5, x.shape[0])
    return x.replace(epoch_min_bits=dice.some(traffic, dice.pick(0, 0.3, 1)))


@pytest.mark.parametrize(("source", "count"), [(hungry_site, 400), (extreme, 1500)])
def test_advice_on_the_supply_works(source, count):
    seen = Counter()
    for seed in range(count):
        try:
            require_energy_balance(x := source(seed))
        except eh_cvx.InputError:
            continue
        except eh_cvx.InfeasibleError as error:
            tried = list(followed(x, error))
            assert tried or "No " in str(error), error
            for kind, projected in tried:
                seen[error.constraint, kind] += 1
                try:
                    require_energy_balance(projected)
                except eh_cvx.InfeasibleError as again:
                    assert error.constraint == "C2" != again.constraint, (seed, error, again)
    kinds = {"C4 enough", "C11 enough", "C11 part", "C11 lower", "C12 enough", "C12 left"}
    assert {" ".join(kind) for kind in seen} >= kinds
    assert source is hungry_site or seen["C4", "max_grid_power_w"]


def test_the_macro_site_with_a_small_battery():
    scenario = eh_cvx.load_scenario(MACRO_SITE, subcarriers=8)
    with pytest.raises(eh_cvx.InfeasibleError, match="Enough would be") as caught:
        eh_cvx.solve(scenario.replace(battery_capacity_j=7.2e6).draw(0))
    (enough_j,) = map(float, re.findall(f"battery_capacity_j of {NUMBER}", str(caught.value)))
    assert eh_cvx.solve(scenario.replace(battery_capacity_j=enough_j).draw(0)).status == "optimal"
    with pytest.raises(eh_cvx.InfeasibleError):
        eh_cvx.solve(scenario.replace(battery_capacity_j=enough_j * (1 - 1e-7)).draw(0))


def test_advice_on_the_start_works_for_a_lossy_scenario():
    scenario = eh_cvx.Scenario(
        max_grid_power_w=0, harvest_rate_w=0, battery_capacity_j=5, charge_efficiency=0.8
    ).replace(subcarriers=2, min_rate_bps=0)
    with pytest.raises(eh_cvx.InfeasibleError) as caught:
        eh_cvx.solve(scenario.draw())
    advice = f"battery_capacity_j of {NUMBER} with {NUMBER} J more at the start"
    capacity_j, more_j = map(float, re.findall(advice, str(caught.value))[0])
    projected = scenario.replace(battery_capacity_j=capacity_j, initial_energy_j=more_j)
    assert eh_cvx.solve(projected.draw()).status == "optimal"


@pytest.mark.parametrize("solver", ["dual", "clarabel"])
@pytest.mark.parametrize("seed", range(6))
def test_advice_on_the_floors_works(seed, solver):
    x = draw("user_floors_weighted", seed)
    alone = np.eye(1, 3, seed % 3)[0]
    for floors, lowered in (
        ({"min_bits": 1e9, "user_min_bits": None}, lambda n: {"min_bits": n}),
        ({"user_min_bits": 1e9 * alone}, lambda n: {"user_min_bits": n * alone}),
    ):
        with pytest.raises(eh_cvx.InfeasibleError) as caught:
            eh_cvx.solve(asked := x.replace(**floors), solver)
        bits = float(re.findall(f"at most {NUMBER}", str(caught.value))[0])
        assert eh_cvx.solve(asked.replace(**lowered(bits))).status != "violated"


@pytest.mark.parametrize("seed", range(6))
def test_advice_on_floors_that_conflict_works(seed):
    x = case("paper_like")
    x = x.replace(cnr_per_w=x.cnr_per_w[..., [0, 0, 0]])
    floors = eh_cvx.solve(x).user_bits.sum() * np.random.default_rng(seed).uniform(0.6, 0.9, 3)
    with pytest.raises(eh_cvx.InfeasibleError, match="together") as caught:
        eh_cvx.solve(x.replace(user_min_bits=floors))
    part = float(re.findall(f"At most {NUMBER}", str(caught.value))[0])
    assert eh_cvx.solve(x.replace(user_min_bits=part * floors)).status != "violated"
