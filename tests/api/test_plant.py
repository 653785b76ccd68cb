"""Sleep, the generator, and the battery's limits and wear, offline."""

import json
import math
from dataclasses import replace
from importlib.util import find_spec

import cvxpy as cp
import numpy as np
import pytest
from regimes import SMALL, draw
from sites import PLANT_EXPECTED, plant_case

import eh_cvx
from eh_cvx.closed_form import glue_pouring_power
from eh_cvx.crosscheck.site_regimes import PLANT

FEASIBLE = [name for name, value in PLANT_EXPECTED.items() if value is not None]
CONIC = ["clarabel", *["ecos"] * bool(find_spec("ecos"))]
KEYS = {
    "sleep_power_w": 3,
    "max_generator_power_w": 5,
    "generator_cost": 2,
    "max_charge_w": 4,
    "max_discharge_w": 6,
    "wear_cost": 0.1,
}


def proved(x):
    solution = eh_cvx.solve(x)
    report = eh_cvx.verify(x, solution.allocation, tolerance=1e-8)
    assert solution.status == report.status == "optimal"
    assert (report.value, report.bound) == pytest.approx((solution.value, solution.bound), rel=1e-8)
    return solution


@pytest.mark.parametrize("name", FEASIBLE)
def test_optimum(name):
    x, best = plant_case(name), PLANT_EXPECTED[name]
    assert proved(x).value == pytest.approx(best, rel=5e-8)
    for solver in CONIC:
        for one_shot in {False, x.objective == "efficiency"}:
            generic = eh_cvx.solve(x, solver, one_shot=one_shot)
            assert generic.status == "optimal" and generic.value == pytest.approx(best, rel=2e-6)


@pytest.mark.parametrize("solver", ["dual", "clarabel"])
@pytest.mark.parametrize(("name", "key"), [("asleep", "sleep_power_w"), ("discharge", "max_disch")])
def test_infeasible(name, key, solver):
    with pytest.raises(eh_cvx.InfeasibleError, match=f"C4.*{key}"):
        eh_cvx.solve(plant_case(f"infeasible_{name}"), solver)


@pytest.mark.parametrize("regime", PLANT)
def test_each_regime_agrees_with_clarabel(regime):
    for seed in range(12 if regime == "mixed_plant" else 2):
        ours = proved(x := draw(regime, seed))
        generic = eh_cvx.solve(x, "clarabel", one_shot=True)
        assert generic.status == "optimal" and generic.value == pytest.approx(ours.value, rel=2e-6)


def test_many_floors_with_sleep_and_without():
    x = SMALL.replace(users=32, duration_s=0.4, **KEYS).draw()
    for x in (x, x.replace(sleep_power_w=None)):  # noqa: B020
        bits = eh_cvx.solve(x).user_bits.sum()
        assert proved(x.replace(user_min_bits=np.full(32, bits / 96))).user_bits.min() > 0


@pytest.mark.parametrize(("gain", "waking_w"), [(1, 1), (40, 0.3), (1e-3, 1e-5), (1e6, 50)])
def test_glue_pouring(gain, waking_w):
    power_w = float(glue_pouring_power(gain, waking_w))
    spent_w = (1 / gain + power_w) * math.log1p(gain * power_w) - power_w
    assert spent_w == pytest.approx(waking_w, rel=1e-9)
    link = eh_cvx.Instance(
        objective="throughput",
        cnr_per_w=[[[gain]]],
        durations_s=[1],
        arrivals_j=[(power_w + waking_w) / 4],
        user_weights=[1],
        subcarrier_bandwidth_hz=1,
        max_transmit_power_w=100,
        max_grid_power_w=0,
        circuit_power_w=waking_w,
        sleep_power_w=0,
        amplifier_efficiency=1,
        battery_capacity_j=100,
        harvest_cost=0,
        min_bits=0,
    )
    found = proved(link).allocation
    assert (*found.awake, *found.transmit_power_w) == pytest.approx((0.25, power_w / 4), rel=1e-6)
    assert glue_pouring_power(1, 1) == pytest.approx(math.e - 1)


def test_weights_break_a_tie_at_the_least_load():
    x = plant_case("sleep_traffic_unequal_weights")
    alike = x.replace(cnr_per_w=x.cnr_per_w[..., [0] * x.shape[2]])
    found = proved(alike.replace(user_weights=np.arange(1.0, x.shape[2] + 1)))
    assert found.allocation.awake.min() < 1 and not found.user_bits[:-1].any()


def test_harvest_that_the_battery_cannot_take_still_feeds_the_radio():
    x = SMALL.replace(max_grid_power_w=0, battery_capacity_j=0, max_charge_w=0).draw()
    found = proved(x.replace(steady_harvest_w=np.full(x.shape[0], 30.0)))
    frame = found.to_frame()
    unused_j = frame.duration_s @ (30 - frame.battery_draw_w) + x.arrivals_j.sum()
    assert found.value > 0 and frame.spilled_j.sum() == pytest.approx(unused_j)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sleep_power_w": 11}, "sleep_power_w is 11, above circuit_power_w"),
        ({"sleep_power_w": 0}, "sleep_power_w is 0: it must be above zero"),
        ({"max_discharge_w": math.nan}, "max_discharge_w is nan"),
        ({"max_charge_w": 3, "overflow": "forbid"}, "max_charge_w is not convex"),
    ],
)
def test_bad_values(changes, words):
    for holder in (SMALL, SMALL.draw()):
        with pytest.raises(eh_cvx.InputError, match=words):
            holder.replace(**changes)


def test_no_limit_is_none_or_infinity():
    for holder in (SMALL, SMALL.draw()):
        limited = holder.replace(max_charge_w=1, max_discharge_w=1, sleep_power_w=1)
        free = limited.replace(max_charge_w=None, max_discharge_w=math.inf, sleep_power_w=None)
        assert (free.max_charge_w, free.max_discharge_w) == (math.inf, math.inf) and free == holder


def test_a_preset_sleeps_only_if_asked():
    assert eh_cvx.Scenario(preset="macro").sleep_power_w is None
    macro = eh_cvx.Scenario(preset="macro", sleep=True)
    assert (macro.sleep_power_w, macro.replace(preset="pico").sleep_power_w) == (450, 8.6)
    assert macro.replace(sleep_power_w=300).draw().sleep_power_w == 300
    with pytest.raises(eh_cvx.InputError, match="give a preset, or sleep_power_w"):
        eh_cvx.Scenario(sleep=True)


@pytest.mark.parametrize("key", KEYS)
def test_what_does_not_cover_a_key_refuses_it(key):
    x = SMALL.replace(**{key: KEYS[key]}).draw()
    for options in ({"solver": "numpy"}, {"solver": "subgradient"}, {"binary": True}):
        with pytest.raises(eh_cvx.InputError, match=key):
            eh_cvx.solve(x, **options)


@pytest.mark.parametrize("suffix", ["json", "npz", "mat"])
def test_files(suffix, tmp_path):
    solution = eh_cvx.solve(x := plant_case("plant_energy"))
    solution.save(path := tmp_path / f"plant.{suffix}")
    again = eh_cvx.load_solution(path)
    assert again.instance == x == eh_cvx.load_instance(path)
    assert again.allocation == solution.allocation == eh_cvx.load_allocation(path, x)
    assert again.allocation.awake.min() < 1


def test_a_file_leaves_out_the_keys_that_say_nothing(tmp_path):
    eh_cvx.solve(SMALL.replace(wear_cost=1).draw()).save(path := tmp_path / "solution.json")
    stored = json.loads(path.read_text(encoding="utf-8"))
    assert "wear_cost" in stored and not {"max_charge_w", "sleep_power_w"} & {*stored}


@pytest.mark.parametrize(
    ("name", "change", "constraint"),
    [
        ("sleep_efficiency", lambda a: {"share": np.minimum(1.5 * a.share, 1)}, "C8"),
        ("sleep_efficiency", lambda a: {"awake": None}, "C4"),
        ("sleep_never_pays", lambda a: {"awake": 1.1 * a.awake}, "C13"),
        ("sleep_at_full_power", lambda a: {"power_w": 1.01 * a.power_w}, "C6"),
        ("wear", lambda a: {"awake": 0.5 * a.awake}, "C13"),
        ("wear", lambda a: {"generator_draw_w": a.grid_draw_w}, "C14"),
        ("generator_off_grid", lambda a: {"generator_draw_w": a.generator_draw_w + 14}, "C14"),
        ("discharge_limit", lambda a: {"battery_draw_w": 1.1 * a.battery_draw_w}, "C15"),
    ],
)
def test_verify_knows_the_constraints(name, change, constraint):
    best = eh_cvx.solve(x := plant_case(name)).allocation
    assert constraint in eh_cvx.verify(x, replace(best, **change(best))).violated


@pytest.mark.parametrize(
    ("name", "key", "words"),
    [
        ("sleep_light_traffic", "sleep_power_w", "awake less, at a higher power"),
        ("wear", "wear_cost", "without wear_cost"),
        ("charge_limit", "max_charge_w", "without max_charge_w"),
        ("discharge_limit", "max_discharge_w", "without max_discharge_w"),
        ("generator_cheaper_at_peak", "max_generator_power_w", "where the generator is cheaper"),
    ],
)
def test_the_diagnosis_names_what_was_forgotten(name, key, words):
    x = plant_case(name)
    forgot = eh_cvx.solve(x.replace(**{key: getattr(SMALL, key)})).allocation
    assert words in eh_cvx.verify(x, forgot).diagnosis


def test_missing_draws_are_the_cheapest():
    best = eh_cvx.solve(x := plant_case("plant_energy"))
    a = best.allocation
    for given in (
        (),
        ("battery_draw_w",),
        ("generator_draw_w",),
        ("grid_draw_w", "generator_draw_w"),
    ):
        draws = {key: getattr(a, key) for key in given}
        filled = eh_cvx.Allocation.from_powers(x, a.share, a.power_w, awake=a.awake, **draws)
        assert eh_cvx.verify(x, filled).status == "optimal"
    users, power_w = a.power_w.argmax(axis=2), a.power_w.sum(axis=2)
    by_user = eh_cvx.Allocation.from_users(x, users, power_w, awake=a.awake)
    assert eh_cvx.verify(x, by_user).status == "optimal"


def slopes(value_at, step=1e-5):
    here = value_at(0.0)
    return sorted(((here - value_at(-step)) / step, (value_at(step) - here) / step))


@pytest.mark.parametrize("name", FEASIBLE)
def test_marginal_values_and_duals_lie_between_the_slopes(name):
    found = eh_cvx.solve(x := plant_case(name))
    scaled = {"arrivals_j": x.arrivals_j, "steady_harvest_w": x.steady_harvest_w}
    claims = [(100 * found.marginal_values["harvest_percent"], scaled)]
    per_bit = {"throughput": 1, "energy": -1}.get(x.objective)
    per_bit = per_bit or 1 / found.history[-1].weighted_energy_j
    for constraint, key in (("C14", "max_generator_power_w"), ("C15", "max_discharge_w")):
        if constraint in found.duals:
            worth = per_bit * found.duals[constraint] @ x.durations_s * getattr(x, key)
            claims.append((worth, {key: getattr(x, key)}))
    for claim, fields in claims:

        def value_at(part, fields=fields):
            return eh_cvx.solve(x.replace(**{k: v * (1 + part) for k, v in fields.items()})).value

        low, high = slopes(value_at)
        assert low - 1e-4 * found.value <= claim <= high + 1e-4 * found.value


def test_a_burst_at_full_power_prices_a_weak_supply():
    x = plant_case("sleep_at_full_power").replace(objective="throughput", epoch_min_bits=None)
    x = x.replace(max_grid_power_w=5, battery_capacity_j=0, steady_harvest_w=None)
    found = eh_cvx.solve(x)
    low, high = slopes(lambda more_w: eh_cvx.solve(x.replace(max_grid_power_w=5 + more_w)).value)
    assert found.duals["C3"] @ x.durations_s == pytest.approx(low, rel=1e-5) == high


@pytest.mark.parametrize("one_shot", [False, True])
def test_a_variant_speaks_of_the_time_awake_and_the_generator(one_shot):
    def variant(model):
        model.add_constraint("beacon", model.awake >= 0.9)
        model.add_constraint("warm", model.generator_draw_w >= 1)
        model.add_cost("noise", 0.1 * cp.sum(model.awake))

    x = plant_case("plant_efficiency")
    found = eh_cvx.solve(x, "clarabel", variant=variant, one_shot=one_shot)
    assert found.status == "optimal" and found.value < 0.9 * PLANT_EXPECTED["plant_efficiency"]
    assert found.allocation.awake.min() == pytest.approx(0.9, abs=1e-5)
    assert found.allocation.generator_draw_w.min() == pytest.approx(1, abs=1e-5)
    report = eh_cvx.verify(x, eh_cvx.solve(x).allocation, variant=variant)
    assert set(report.violated) == {"beacon", "warm"}
