import copy
import dataclasses

import numpy as np
import pytest
from regimes import SMALL, case

import eh_cvx
from eh_cvx.cli.flags import SCENARIO
from eh_cvx.dual.oracle import Oracle
from eh_cvx.jit.instance import Station, station_values
from eh_cvx.model.station import STATION


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("amplifier_efficiency", 35, "write 0.35"),
        ("circuit_power_w", 0, "above zero"),
        ("harvest_cost", float("nan"), "finite"),
        ("battery_capacity_j", -1, "zero or more"),
        ("max_grid_power_w", "100", "number"),
        ("min_bits", True, "number"),
        ("user_weights", [1, 1], "shape"),
        ("user_weights", [1, 0, 1], r"\[1\]"),
        ("durations_s", [[1], [1, 2]], "unequal"),
        ("cnr_per_w", -np.ones((18, 8, 3)), "dB"),
        ("cnr_per_w", np.ones((18, 8, 3), complex), "complex"),
        ("overflow", "forbidden", "'forbid'"),
        ("min_bit", 1, "'min_bits'"),
    ],
)
def test_bad_values_name_the_key_and_the_fix(key, value, words):
    with pytest.raises(eh_cvx.InputError, match=words) as caught:
        case("paper_like").replace(**{key: value})
    assert key in str(caught.value)


def test_data_cannot_change():
    source = np.ones(3)
    instance = case("paper_like").replace(user_weights=source)
    source[0] = 9
    assert instance.user_weights[0] == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        instance.min_bits = 0
    for values in (copy.deepcopy(instance).cnr_per_w, eh_cvx.solve(instance).allocation.power_w):
        with pytest.raises(ValueError, match="read-only"):
            values[0] = 0


def test_dbm():
    assert eh_cvx.dbm_to_w(40.0) == pytest.approx(10)
    assert eh_cvx.w_to_dbm(np.array([1e-3, 100])) == pytest.approx([0, 50])


def test_the_frame_accounts_for_all_energy():
    solution = eh_cvx.solve(case("small_battery"))
    frame = solution.to_frame()
    used = (
        frame.duration_s @ frame.battery_draw_w
        + frame.spilled_j.sum()
        + frame.battery_end_j.iloc[-1]
    )
    assert used == pytest.approx(frame.arrival_j.sum())
    assert frame.bits.sum() == pytest.approx(solution.user_bits.sum())
    assert len(solution.plot().axes) == 4 and "optimal" in repr(solution)


@pytest.mark.parametrize(
    "key",
    [
        key
        for key, spec in STATION.items()
        if not (spec.choices or spec.is_label or spec.beyond == "radio")
    ],
)
def test_a_stations_field_reaches_scenarios_flags_and_kernels(key):
    instance = SMALL.replace(
        **{key: 0.625}, **{"objective": "subtractive"} if key == "q" else {}
    ).draw()
    compiled = Station(*station_values(instance))._asdict()
    compiled |= {"sleep_power_w": compiled["idle_w"], "fairness": Oracle(instance).fair.order}
    assert getattr(instance, key) == compiled[key] == 0.625
    assert key in SCENARIO
    for holder in (SMALL, instance):
        with pytest.raises(eh_cvx.InputError, match=f"{key} is -1: it must be"):
            holder.replace(**{key: -1})
