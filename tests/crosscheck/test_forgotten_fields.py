"""A solver that forgets any one field is caught by each group of regimes that covers it."""

import numpy as np
import pytest

import eh_cvx
from eh_cvx.crosscheck.regimes import problems
from eh_cvx.crosscheck.trial import subject_of
from eh_cvx.model.instance import KEYS, SPECS

IN_THE_PAPER = {
    "cnr_per_w": lambda x: x.cnr_per_w[[0] * x.shape[0]],
    "durations_s": lambda x: np.full(x.shape[0], x.durations_s.mean()),
    "arrivals_j": lambda x: x.arrivals_j * np.eye(1, x.shape[0])[0],
    "user_weights": lambda x: np.ones(x.shape[2]),
    "subcarrier_bandwidth_hz": lambda x: x.subcarrier_bandwidth_hz * x.shape[1],
    "min_bits": lambda x: 0,
    "max_transmit_power_w": lambda x: 1e4,
    "max_grid_power_w": lambda x: 1e5,
    "circuit_power_w": lambda x: 1e-3,
    "amplifier_efficiency": lambda x: 1,
    "battery_capacity_j": lambda x: 1e6,
    "harvest_cost": lambda x: 1,
    "overflow": lambda x: "spill",
}
BEYOND = {key: lambda x, key=key: SPECS[key].usual for key in KEYS if key not in IN_THE_PAPER}
FORGOTTEN = IN_THE_PAPER | BEYOND | {"q": lambda x: 0}
FORGOTTEN["data_arrivals_bits"] = lambda x: 1e3 * x.data_arrivals_bits
SITE = [key for key in KEYS if SPECS[key].beyond in ("", "site")]
PLANT = [key for key in KEYS if SPECS[key].widens and SPECS[key].beyond == "plant"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("group", "keys"),
    [
        ("paper", IN_THE_PAPER),
        ("site", SITE),
        ("plant", PLANT),
        ("fair", ["fairness"]),
        ("subtractive", ["q"]),
        ("radio", ["max_bits_per_hz", "mcs"]),
        ("queues", ["data_arrivals_bits", "data_due_bits", "buffer_bits"]),
    ],
)
def test_each_forgotten_field_gives_a_wrong_answer(group, keys, seed):
    drawn = [x for _, _, x in problems(group, 3, None, seed)]

    def is_caught(key):
        def solver(x):
            return eh_cvx.solve(x.replace(**{key: FORGOTTEN[key](x)}))

        subject = subject_of(solver, None, 1e-6)
        return any(subject.trial(x).outcome in ("short", "violated") for x in drawn)

    assert [key for key in keys if not is_caught(key)] == []


@pytest.mark.parametrize("key", ["battery_capacity_j", "max_grid_charge_w"])
def test_the_site_regimes_name_it(key):
    def solver(x):
        return eh_cvx.solve(x.replace(**{key: FORGOTTEN[key](x)}))

    result = eh_cvx.cross_check(solver, regimes="site", draws=1)
    assert not result.passed and ("capacity" in result.diagnosis or key in result.diagnosis)
