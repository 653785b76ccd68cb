"""Data that arrives, falls due and overflows, offline."""

import json
import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from known import solved_both_ways
from regimes import CASES, SMALL, draw

import eh_cvx
from eh_cvx.check.bound import upper_bound, with_best_levels
from eh_cvx.crosscheck.queue_regimes import QUEUES
from eh_cvx.energy.cheapest import cheapest_draws_w
from eh_cvx.results.allocation import carried_bits, weighted_energy_j
from eh_cvx.results.solution import tangent_of

FOLDER = CASES.parent / "queue_cases"
EXPECTED = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))
FEASIBLE = [name for name, value in EXPECTED.items() if value is not None]


def case(name):
    return eh_cvx.load_instance(FOLDER / f"{name}.json")


def one_link(arrivals, due=None, **fields):
    """Γ = W = ε = 1, epochs of 1 s, and a grid alone."""
    epochs = len(arrivals)
    usual = {
        "cnr_per_w": np.ones((epochs, 1, 1)),
        "durations_s": np.ones(epochs),
        "arrivals_j": np.zeros(epochs),
        "user_weights": [1],
        "subcarrier_bandwidth_hz": 1,
        "min_bits": 0,
        "max_transmit_power_w": 100,
        "max_grid_power_w": 1000,
        "circuit_power_w": 0,
        "amplifier_efficiency": 1,
        "battery_capacity_j": 0,
        "harvest_cost": 1,
        "objective": "energy",
        "data_arrivals_bits": np.c_[arrivals],
        "data_due_bits": None if due is None else np.c_[due],
    }
    return eh_cvx.Instance(**usual | fields)


TAUT = one_link([4, 0, 0, 2], [0, 3, 0, 3])


@pytest.mark.parametrize("name", FEASIBLE)
def test_known_optima(name):
    for each in solved_both_ways(x := case(name), EXPECTED[name]):
        assert carried_bits(x, each.allocation) == pytest.approx(each.sent_bits, rel=1e-9, abs=1e-6)
        assert each.late_bits == 0


@pytest.mark.parametrize("solver", ["ecos", "scs"])
@pytest.mark.parametrize("name", ["heavy_load", "deadline_and_buffer", "proportional"])
def test_the_other_conic_solvers(name, solver):
    pytest.importorskip(solver)
    found = eh_cvx.solve(case(name), solver)
    assert found.status == "optimal" and found.value == pytest.approx(EXPECTED[name], rel=1e-4)


@pytest.mark.parametrize(("solver", "digits"), [("dual", 1e-8), ("clarabel", 1e-3)])
def test_the_taut_string(solver, digits):
    found, sent = eh_cvx.solve(TAUT, solver), np.array([1.5, 1.5, 1, 2])
    assert found.value == pytest.approx(4 * math.sqrt(2) + 2, rel=max(digits**2, 1e-10))
    assert found.sent_bits[:, 0] == pytest.approx(sent, rel=digits)
    assert found.queue_bits[:, 0] == pytest.approx([2.5, 1, 0, 0], abs=digits)
    # Each queue falls evenly: 3.25 + 1.75 + 0.5 + 1 bit-seconds, over 6 bits.
    assert found.mean_delay_s == pytest.approx(6.5 / 6, rel=digits)
    # The weight is the slope of 2^r − 1, and a deadline's price is the weight's fall.
    slopes = math.log(2) * 2**sent
    assert found.queue_weights[:, 0] == pytest.approx(slopes, rel=digits)
    assert found.duals["C16"][1, 0] >= slopes[1] - slopes[2] - digits


def test_a_deadlines_multiplier_is_the_slope_of_the_optimum():
    x = one_link([9, 0, 0, 0], [0, 5, 0, 2])
    sooner = x.replace(data_due_bits=np.c_[[0, 5 + 1e-4, 0, 2 - 1e-4]])
    slope = (eh_cvx.solve(sooner).value - eh_cvx.solve(x).value) / 1e-4
    assert eh_cvx.solve(x).duals["C16"][1, 0] == pytest.approx(slope, rel=1e-3)


def test_a_full_buffer_drops_by_hand():
    x = one_link([5, 4, 0], buffer_bits=3, objective="throughput", max_transmit_power_w=3)
    found = eh_cvx.solve(x)  # at most two bits an epoch, so each arrival loses two
    assert found.sent_bits[:, 0] == pytest.approx([2, 1.5, 1.5], rel=1e-6)
    assert found.dropped_bits == pytest.approx(4, rel=1e-8)


@pytest.mark.parametrize("solver", ["dual", "clarabel"])
def test_of_the_answers_that_send_everything_it_takes_the_cheapest(solver):
    found = eh_cvx.solve(one_link([4, 0, 0, 2], objective="throughput"), solver)
    least = eh_cvx.solve(one_link([4, 0, 0, 2], [0, 0, 0, 6])).value
    assert found.value == pytest.approx(6, rel=1e-6)
    assert weighted_energy_j(found.instance, found.allocation) == pytest.approx(least, rel=1e-2)


def test_endless_data_is_the_papers_problem():
    x = draw("small_battery", 0)
    endless = x.replace(data_arrivals_bits=np.full(x.shape[::2], 1e15))
    assert eh_cvx.solve(endless).value == pytest.approx(eh_cvx.solve(x).value, rel=1e-9)
    assert math.isnan(eh_cvx.solve(x).mean_delay_s)
    with pytest.raises(eh_cvx.InputError, match="no queues"):
        eh_cvx.solve(x).queue_bits  # noqa: B018


@pytest.mark.parametrize("regime", QUEUES)
def test_no_multipliers_give_a_wrong_bound(regime):
    found, rng = eh_cvx.solve(draw(regime, 0)), np.random.default_rng(0)
    x, best, side = tangent_of(found), found.multipliers, -1 if "energy" in regime else 1
    for size in np.repeat([1e-6, 1e-3, 1.0], 3):
        moved = best._make(p * (1 + size * rng.normal(size=np.shape(p))) for p in best)
        for prices in (moved, with_best_levels(x, moved)):
            assert side * (upper_bound(x, prices) / found.value - 1) >= -1e-10


@pytest.mark.parametrize("solver", ["dual", "clarabel"])
def test_an_infeasible_deadline_names_the_user_the_time_and_the_bits(solver):
    x = one_link([9, 0, 0], [0, 5, 0], max_transmit_power_w=3)
    with pytest.raises(eh_cvx.InfeasibleError, match="user 0 is due 5 bits by 2 s") as error:
        eh_cvx.solve(x, solver)
    assert (error.value.constraint, error.value.epoch, error.value.user) == ("C16", 1, 0)
    assert error.value.limit == pytest.approx(4, rel=1e-6)
    eased = x.replace(data_due_bits=np.c_[[0, error.value.limit, 0]])
    assert eh_cvx.solve(eased).status == "optimal"


def test_the_advice_on_the_infeasible_cases_works():
    with pytest.raises(eh_cvx.InfeasibleError, match="that arrive") as error:
        eh_cvx.solve(x := case("infeasible_floor_above_data"))
    key = "min_bits" if error.value.constraint == "C5" else "user_min_bits"
    eased = x.replace(**{key: np.minimum(getattr(x, key), error.value.limit)})
    assert eh_cvx.solve(eased).status == "optimal"
    with pytest.raises(eh_cvx.InfeasibleError, match="C16") as error:
        eh_cvx.solve(x := case("infeasible_deadline"))
    j, k, owed = error.value.epoch, error.value.user, x.data_due_bits.cumsum(axis=0)
    owed[j:], owed[j:, k + 1 :] = owed[j], owed[j - 1, k + 1 :] if j else 0
    for factor in (1, 1.001):
        owed[j:, k] = factor * error.value.limit
        eased = x.replace(data_due_bits=np.diff(owed, axis=0, prepend=0))
        if factor == 1:
            assert eh_cvx.solve(eased).status == "optimal"
    with pytest.raises(eh_cvx.InfeasibleError):
        eh_cvx.solve(eased)


def test_verify_counts_what_is_sent_and_names_the_fault():
    best = eh_cvx.solve(TAUT).allocation

    def report(power_w):
        powers = np.reshape(power_w, (4, 1, 1))
        return eh_cvx.verify(TAUT, eh_cvx.Allocation.from_powers(TAUT, 1 + 0 * powers, powers))

    loud, late, early = report([7, 7, 7, 7]), report([1, 1, 3, 3]), report([7, 0, 1, 3])
    assert loud.feasible and loud.user_bits[0] == 6 and "padding" in loud.diagnosis
    assert late.violated == ("C16",) and late.violations["C16"].where == {"epoch": 1, "user": 0}
    assert "is due 3 bits by the end of epoch 1, and lacks 1 bit" in late.diagnosis
    assert "end of epoch 0 user 0 is sent 3 bits, and at the optimum 1.5" in early.diagnosis
    quiet = replace(best, power_w=0.8 * best.power_w)
    assert eh_cvx.verify(TAUT, eh_cvx.repair(TAUT, quiet)).feasible


def test_cross_check_refutes_a_solver_that_forgets_the_deadlines():
    result = eh_cvx.cross_check(
        lambda x: eh_cvx.solve(x.replace(data_due_bits=None)), regimes="deadlines", draws=2
    )
    assert not result.passed and "C16" in result.diagnosis
    assert result.counterexample.shape[:2] <= (2, 1)


def test_a_limit_on_the_mean_delay_is_one_line():
    x = SMALL.replace(min_rate_bps=0, data_rate_bps=2e5).draw(0)
    free, seen = eh_cvx.solve(x), []

    def quick(model):
        model.add_constraint("delay", model.mean_delay_s <= 0.6 * free.mean_delay_s)

    def short(model):
        seen.append(model.queue_bits)
        model.add_constraint("short", cp.max(seen[-1]) <= 0.3 * free.queue_bits.max())

    found = eh_cvx.solve(x, "clarabel", variant=quick)
    assert found.status == "optimal" and found.value < free.value
    assert found.mean_delay_s == pytest.approx(0.6 * free.mean_delay_s, rel=1e-5)
    found = eh_cvx.solve(x, "clarabel", variant=short)
    assert found.status == "optimal"
    assert found.queue_bits.max() == pytest.approx(0.3 * free.queue_bits.max(), rel=1e-5)
    # A limit on the queue is a deadline on what has arrived, less that limit.
    owed = (x.data_arrivals_bits.cumsum(axis=0) - 0.3 * free.queue_bits.max()).clip(0)
    same = eh_cvx.solve(x.replace(data_due_bits=np.diff(owed, axis=0, prepend=0)))
    assert found.value == pytest.approx(same.value, rel=2e-6)


def test_a_variant_may_hold_bits_back():
    def slow(model):
        model.add_constraint("slow", model.epoch_bits <= 1)

    found = eh_cvx.solve(one_link([4, 0, 0], objective="throughput"), "clarabel", variant=slow)
    assert found.status == "optimal" and found.value == pytest.approx(3, rel=1e-6)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda x: eh_cvx.solve(x, "numpy"), "'numpy' does not cover queues"),
        (lambda x: eh_cvx.solve(x, "subgradient"), "'subgradient' does not cover queues"),
        (lambda x: eh_cvx.solve(x, binary=True), "binary does not cover queues"),
        (lambda x: eh_cvx.ConicModel(x).set_bits(0), "set_bits does not cover queues"),
        (lambda x: eh_cvx.ConicModel(x.replace(buffer_bits=9)).queue_bits, "can overflow"),
        (lambda x: x.replace(data_arrivals_bits=np.ones((2, 2))), "data_arrivals_bits has"),
        (lambda x: x.replace(data_due_bits=-x.data_arrivals_bits), "data_due_bits"),
        (lambda x: x.replace(buffer_bits=[1] * 9), "buffer_bits has 9 values"),
        (lambda x: x.replace(buffer_bits="big"), "buffer_bits"),
        (lambda x: x.replace(data_arrivals_bits=None), "needs data_arrivals_bits"),
        (lambda x: x.replace(epoch_min_bits=np.ones(x.shape[0])), "epoch_min_bits and"),
        (
            lambda x: eh_cvx.solve(
                x.replace(objective="energy", grid_cost=np.linspace(-1, 1, x.shape[0]))
            ),
            "with deadlines, no plan",
        ),
    ],
)
def test_refusals(call, words):
    with pytest.raises(eh_cvx.InputError, match=words):
        call(draw("deadlines", 0))


def test_too_many_links_are_refused_at_once():
    x = eh_cvx.Scenario(data_rate_bps=1e5, mcs="lte", duration_s=300).draw(0)
    with pytest.raises(eh_cvx.InputError, match=r"GB.*solve at most [\d,]+ epochs"):
        eh_cvx.solve(x)


@pytest.mark.parametrize("suffix", ["json", "npz", "mat"])
@pytest.mark.parametrize("buffer", [None, [np.inf, 5e5, 6e5]])
def test_files_hold_the_queues(suffix, buffer, tmp_path):
    for x in (draw("deadlines", 0, (4, 4, 3)).replace(buffer_bits=buffer), TAUT):
        (found := eh_cvx.solve(x)).save(path := tmp_path / f"solution.{suffix}")
        read = eh_cvx.load_solution(path)
        assert read.instance == x and read.mean_delay_s == found.mean_delay_s
        assert np.array_equal(read.queue_weights, found.queue_weights)
        assert np.array_equal(read.duals["C16"], found.duals["C16"])


def test_the_summary_the_frame_and_the_plot():
    found = eh_cvx.solve(case("small_buffer"))
    frame, (_, _, users) = found.to_frame(), found.instance.shape
    assert "dropped" in str(found) and "mean delay" in str(found)
    assert frame.dropped_bits.sum() == pytest.approx(found.dropped_bits) and found.dropped_bits > 0
    kept = (frame.data_arrival_bits - frame.dropped_bits - frame.bits).cumsum()
    assert kept.to_numpy() == pytest.approx(frame.queue_end_bits, abs=1e-6)
    lines = [line for panel in found.plot().axes for line in panel.lines]
    ends = [line.get_ydata()[-1] for line in lines if line.get_label() == "departures"]
    assert len(ends) == users and ends == pytest.approx(found.user_bits / 1e3)


def test_the_plot_shows_the_deadlines_and_each_columns_time():
    lines = [line for panel in eh_cvx.solve(TAUT).plot().axes for line in panel.lines]
    (due,) = (line.get_ydata().tolist() for line in lines if line.get_label() == "deadlines")
    assert due == [0, 0, 3, 3, 6]
    x = SMALL.replace(users=7, min_rate_bps=0, data_rate_bps=1e5).draw(0)
    panels = [each for each in eh_cvx.solve(x).plot().axes if "User" in each.get_ylabel()]
    has_time = [bool(panel.get_xticklabels() and panel.get_xlabel()) for panel in panels]
    assert has_time == [False] * 5 + [True] * 2


def test_a_window_goes_on_from_what_is_queued_and_sent():
    rest = TAUT.window(1, 4, battery_j=0, queue_bits=[2.5], user_bits=[1.5])
    assert rest.data_arrivals_bits[:, 0].tolist() == [2.5, 0, 2]
    assert rest.data_due_bits[:, 0].tolist() == [1.5, 0, 3]
    assert eh_cvx.solve(rest).sent_bits[:, 0] == pytest.approx([1.5, 1, 2], rel=1e-8)
    with pytest.raises(eh_cvx.InputError, match="queue_bits is missing"):
        TAUT.window(1, 4, battery_j=0)


def test_a_dropped_bit_is_not_also_late():
    x = one_link([5, 0], [0, 5], buffer_bits=3)
    runs = [eh_cvx.simulate(x, lambda now, w=power_w: w) for power_w in (0.0, 1.0, 7.0)]
    assert [run.late_bits for run in runs] == pytest.approx([3, 1, 0])
    assert [run.dropped_bits for run in runs] == [2, 2, 2]
    assert not any(run.met_constraints for run in runs)  # C16 asks for the dropped bits too


def test_the_cheapest_supply_of_no_load_buys_nothing():
    x = one_link([0, 0], battery_capacity_j=50, max_grid_charge_w=5, arrivals_j=[3, 3])
    assert cheapest_draws_w(x, np.zeros(2)).tolist() == [0, 0]
    assert (found := eh_cvx.solve(x)).status == "optimal" and found.value == 0
