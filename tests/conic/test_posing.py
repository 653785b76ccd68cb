"""A variant's own bits and loads, against instances that state the same."""

import cvxpy as cp
import numpy as np
import pytest

import eh_cvx
from eh_cvx.crosscheck.regimes import draw

SCENARIO = eh_cvx.Scenario(users=2, subcarriers=4, duration_s=1, min_rate_bps=0)
X, GAP = SCENARIO.draw(0), 10**0.9


def gapped_bits(model, gap=GAP):
    x, s = model.instance, model.share
    nats = cp.sum(-cp.rel_entr(s, s + cp.multiply(x.cnr_per_w / gap, model.power_w)), axis=1)
    return cp.multiply(x.durations_s[:, None] * x.subcarrier_bandwidth_hz / np.log(2), nats)


def with_a_gap(model):
    model.set_bits(gapped_bits(model))


def through_a_variable(model):
    sent = cp.Variable(model.instance.shape[::2])
    model.add_constraint("carried", sent <= gapped_bits(model))
    model.set_bits(sent)


def with_a_utility(model):
    model.set_utility(cp.sum(gapped_bits(model)))


def weaker(x):
    return x.replace(cnr_per_w=x.cnr_per_w / GAP)


FREE = eh_cvx.solve(weaker(X)).user_bits
CHANGES = {
    "plain": {},
    "C5": {"min_bits": 1.05 * FREE.sum()},
    "C10": {"user_min_bits": [0.3 * FREE.sum()] * 2, "user_weights": [1, 1.2]},
    "C11": {"objective": "energy", "epoch_min_bits": 1e7 * X.durations_s},
    "fair": {"fairness": 2, "user_weights": [1, 3]},
    "proportional": {"fairness": 1, "objective": "throughput"},
    "max-min": {"fairness": "max-min"},
    "subtractive": {"objective": "subtractive", "q": 2e6, "sleep_power_w": 2},
}


@pytest.mark.parametrize("variant", [with_a_gap, through_a_variable])
@pytest.mark.parametrize("case", CHANGES)
def test_own_bits_count_everywhere(case, variant):
    x = X.replace(**CHANGES[case])
    true, found = eh_cvx.solve(weaker(x)), eh_cvx.solve(x, "clarabel", variant=variant)
    assert found.status == "optimal" and found.value == pytest.approx(true.value, rel=2e-6)
    same = eh_cvx.verify(weaker(x), found.allocation)
    assert same.status == "optimal"
    assert found.energy_efficiency == pytest.approx(same.energy_efficiency, rel=1e-6)
    assert found.to_frame().bits.sum() == pytest.approx(same.user_bits.sum(), rel=1e-6)
    report = eh_cvx.verify(x, true.allocation, variant=variant)
    assert report.status == "optimal" and np.allclose(report.user_bits, true.user_bits, 1e-6, 10)
    if case.startswith("C"):
        assert np.allclose(found.duals[case], true.duals[case], rtol=1e-2, atol=1e-9)


def test_shannons_bits_do_not_meet_a_minimum_rate():
    x = X.replace(min_bits=1.05 * FREE.sum())
    assert eh_cvx.verify(x, eh_cvx.solve(x).allocation, variant=with_a_gap).violated == ("C5",)
    most = eh_cvx.solve(weaker(X).replace(objective="throughput")).value
    with pytest.raises(eh_cvx.InfeasibleError, match=r"C5.*together\. Loosen one\.$"):
        eh_cvx.solve(X.replace(min_bits=1.01 * most), "clarabel", variant=with_a_gap)


def test_own_bits_may_pass_shannons_and_be_made_of_them():
    def doubled(model):
        model.set_bits(2 * model.epoch_user_bits)
        model.add_constraint("due", model.user_bits[1] >= 2 * owed)

    most = eh_cvx.solve(X.replace(objective="throughput")).value
    owed = 0.3 * most
    true = eh_cvx.solve(X.replace(min_bits=0.8 * most, user_min_bits=[0, owed]))
    report = eh_cvx.verify(X.replace(min_bits=1.6 * most), true.allocation, variant=doubled)
    assert report.status == "optimal" and report.value == pytest.approx(2 * true.value)


@pytest.mark.parametrize("suffix", ["json", "npz", "mat"])
@pytest.mark.parametrize("variant", [with_a_gap, with_a_utility])
def test_a_file_keeps_them_or_their_absence(variant, suffix, tmp_path):
    found = eh_cvx.solve(X, "clarabel", variant=variant)
    found.save(path := tmp_path / f"s.{suffix}")
    for each in (found, eh_cvx.load_solution(path)):
        figures = [each.user_bits.sum(), sum(each.to_frame().bits), each.energy_efficiency]
        true = [FREE.sum(), FREE.sum(), found.value] if variant is with_a_gap else [np.nan] * 3
        assert figures == pytest.approx(true, rel=1e-4, nan_ok=True) and each.value == found.value
        assert each.plot().axes


def test_rates_within_a_utility_withhold_shannons_figures():
    report = eh_cvx.verify(X, eh_cvx.solve(X).allocation, variant=with_a_utility)
    assert np.isnan([*report.user_bits, report.energy_efficiency, report.jain_index]).all()
    assert "withheld" in repr(report)
    with pytest.raises(eh_cvx.InputError, match=r"min_bits would count Shannon's.*set_bits"):
        eh_cvx.solve(X.replace(min_bits=1.0), "clarabel", variant=with_a_utility)


def test_a_utility_of_the_bits_keeps_them():
    def least(model):
        level = cp.Variable()
        model.add_constraint("least", model.user_bits >= level)
        model.add_constraint("mask", model.power_w <= 1)
        model.set_utility(level - cp.sum(model.transmit_power_w))

    def as_advised(model):
        model.set_utility(cp.sum(model.user_bits) - cp.sum(model.power_w))
        model.set_bits(model.epoch_user_bits)

    for variant in (least, as_advised):
        found = eh_cvx.solve(X.replace(min_bits=1e6), "clarabel", variant=variant)
        shannon = eh_cvx.verify(X, found.allocation).user_bits
        assert found.status == "optimal" and np.allclose(found.user_bits, shannon)


def test_a_study_and_a_cross_check_count_them():
    def exact(x):
        return eh_cvx.solve(weaker(x)).allocation

    options = {"scenario": SCENARIO, "draws": 1, "progress": False, "jobs": 1}
    rows = eh_cvx.sweep(methods=["clarabel", "greedy"], variant=with_a_gap, **options)
    plain = eh_cvx.sweep(methods=["dual", "greedy"], **options)
    true = eh_cvx.solve(weaker(SCENARIO.draw(int(rows.seed[0]))))
    assert rows.energy_efficiency[0] == pytest.approx(true.value, rel=1e-6)
    assert rows.capacity_bps[0] == pytest.approx(true.user_bits.sum(), rel=1e-3)
    assert 0 < rows.capacity_bps[1] < 0.9 * plain.capacity_bps[1]
    hidden = eh_cvx.sweep(methods=["clarabel", "greedy"], variant=with_a_utility, **options)
    assert hidden.energy_efficiency.isna().all() and eh_cvx.summarize(hidden).value.notna().all()
    assert eh_cvx.cross_check(exact, instances=[X], variant=with_a_gap).passed
    assert not eh_cvx.cross_check(
        lambda x: eh_cvx.solve(x).allocation, instances=[X], variant=with_a_gap
    ).passed


def loaded(watts):
    return lambda model: model.add_load("load", watts(model))


REGIMES = (
    "paper_like",
    "abundant",
    "no_battery",
    "no_harvest",
    "lossy_battery",
    "grid_charging",
    "mixed_plant",
    "sleep",
    "generator",
)


@pytest.mark.parametrize("more_w", [25.0, -1.5])
@pytest.mark.parametrize("regime", REGIMES)
def test_a_constant_load_is_circuit_power(regime, more_w):
    x = draw(regime, 0)
    keys = [key for key in ("circuit_power_w", "sleep_power_w") if getattr(x, key) is not None]
    more_w = max(more_w, -0.5 * min(getattr(x, key) for key in keys))
    variant = loaded(lambda m: more_w)
    try:
        true = eh_cvx.solve(x.replace(**{key: getattr(x, key) + more_w for key in keys}))
    except eh_cvx.InfeasibleError:
        with pytest.raises(eh_cvx.InfeasibleError, match=r"C4.* Loosen one\.$"):
            eh_cvx.solve(x, "clarabel", variant=variant)
        return
    found = eh_cvx.solve(x, "clarabel", variant=variant)
    assert found.status == "optimal" and found.value == pytest.approx(true.value, rel=2e-6)
    assert eh_cvx.verify(x, true.allocation, variant=variant).status == "optimal"
    assert ("C4" in eh_cvx.verify(x, eh_cvx.solve(x).allocation, variant=variant).violated) == bool(
        more_w
    )


def test_a_load_on_the_power_is_a_worse_amplifier():
    true = eh_cvx.solve(X.replace(amplifier_efficiency=1 / (1 / X.amplifier_efficiency + 2)))
    found = eh_cvx.solve(X, "clarabel", variant=loaded(lambda m: 2 * m.transmit_power_w))
    assert found.status == "optimal" and found.value == pytest.approx(true.value, rel=1e-6)
    assert np.allclose(found.duals["C4"], true.duals["C4"], rtol=1e-3)


def test_a_load_on_the_bits_adds_joules_per_bit():
    x, per_bit_j = X.replace(arrivals_j=0 * X.arrivals_j), 1e-7
    variant = loaded(lambda m: per_bit_j * m.epoch_bits / x.durations_s)
    found = eh_cvx.solve(x, "clarabel", variant=variant)
    assert found.status == "optimal"
    assert 1 / found.value == pytest.approx(1 / eh_cvx.solve(x).value + per_bit_j, rel=1e-6)


@pytest.mark.parametrize("fairness", [0, 1])
def test_a_supply_feeds_a_station_that_could_not_run(fairness):
    x = X.replace(arrivals_j=0 * X.arrivals_j, max_grid_power_w=4.0, fairness=fairness)
    true = eh_cvx.solve(x.replace(circuit_power_w=x.circuit_power_w - 8))
    report = eh_cvx.verify(x, true.allocation, variant=loaded(lambda m: -8))
    assert report.status == "optimal" and report.value == pytest.approx(true.value)


@pytest.mark.parametrize("objective", ["efficiency", "throughput"])
def test_a_curved_load_is_met_exactly(objective):
    def variant(model):
        bought_w = cp.Variable(X.shape[0], bounds=[0, 2])
        model.add_load("square", 3 * cp.square(model.transmit_power_w))
        model.add_load("bought", -bought_w)
        model.add_constraint("all", bought_w == 1)

    x = X.replace(objective=objective, overflow="spill")
    found = eh_cvx.solve(x, "clarabel", variant=variant)
    a, power_w = found.allocation, found.allocation.transmit_power_w
    load_w = x.circuit_power_w + power_w / x.amplifier_efficiency + 3 * power_w**2 - 1
    assert found.status == "optimal" and np.allclose(a.battery_draw_w + a.grid_draw_w, load_w, 1e-6)
    more = eh_cvx.Allocation(a.share, a.power_w, a.battery_draw_w, a.grid_draw_w + 0.1)
    assert not eh_cvx.verify(x, more, variant=variant).feasible


def test_a_cap_that_stands_for_none_is_named():
    x = X.replace(objective="throughput", max_grid_power_w=1e12)
    variant = loaded(lambda m: cp.square(m.transmit_power_w))
    found = eh_cvx.solve(x, "clarabel", variant=variant)
    assert found.status == "suboptimal" and "caps on the sources" in found.message
    capped = eh_cvx.solve(x.replace(max_grid_power_w=1e3), "clarabel", variant=variant)
    assert capped.status == "optimal" and capped.value == pytest.approx(found.value, rel=1e-6)


def test_a_curved_load_burns_no_surplus():
    full_j = (X.circuit_power_w + X.max_transmit_power_w / X.amplifier_efficiency) * X.durations_s
    x = X.replace(arrivals_j=2 * full_j, battery_capacity_j=2 * full_j.max(), overflow="forbid")
    variant = loaded(lambda m: 0.01 * cp.square(m.transmit_power_w))
    found = eh_cvx.solve(x, "clarabel", variant=variant)
    assert found.status == "violated" and 'overflow="spill"' in found.message
    assert (
        eh_cvx.solve(x.replace(overflow="spill"), "clarabel", variant=variant).status == "optimal"
    )


@pytest.mark.parametrize(
    ("variant", "words"),
    [
        (lambda m: m.set_bits(m.user_bits), r"shape \(2,\), but must be by epoch and user"),
        (lambda m: m.set_bits(cp.square(m.epoch_user_bits)), "the bits are not a concave"),
        (lambda m: [m.set_bits(m.epoch_user_bits) for _ in "12"], "set twice"),
        (loaded(lambda m: cp.sqrt(m.transmit_power_w)), "load 'load' is not a convex"),
        (loaded(lambda m: m.power_w), "must be by epoch"),
        (loaded(lambda m: "much"), "load 'load' must hold numbers"),
    ],
)
def test_refusals(variant, words):
    with pytest.raises(eh_cvx.InputError, match=words):
        eh_cvx.solve(X, "clarabel", variant=variant)


def test_a_policy_cannot_feed_a_load():
    with pytest.raises(eh_cvx.InputError, match=r"has loads.*leave out the policies"):
        eh_cvx.sweep(scenario=SCENARIO, methods=["greedy"], variant=loaded(lambda m: 1), draws=1)
