"""Gains by block and links in use stand for the dense arrays."""

import dataclasses
import pickle
import tracemalloc

import numpy as np
import pytest
from regimes import CASES, SMALL, case, draw

import eh_cvx
from eh_cvx.model import gains, links
from eh_cvx.results.allocation import delivered_bits

HOURS = 2650


def site(steps_per_hour):
    hourly_w = 60 * np.maximum(np.sin(np.arange(HOURS) * np.pi / 12), 0)
    steps_s = np.full(HOURS * steps_per_hour, 3600 / steps_per_hour)
    record = eh_cvx.Harvest(steps_s, np.repeat(hourly_w, steps_per_hour))
    return eh_cvx.Scenario(harvest_record=record, coherence_time_s=3600, battery_capacity_j=5e5)


@pytest.fixture(scope="module")
def minutes():
    instance = site(60).draw()
    assert not gains.fits_dense(instance.shape)
    return instance


def test_months_of_minutes_are_solved_and_checked_without_dense_arrays(minutes):
    hourly = eh_cvx.solve(site(1).draw())
    tracemalloc.start()
    solution = eh_cvx.solve(minutes.replace(min_bits=0))
    report = eh_cvx.verify(minutes, solution.allocation)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solution.status == "optimal" and report.feasible and abs(report.gap) < 1e-9
    assert solution.value == pytest.approx(hourly.value, rel=1e-9)
    assert peak < 250e6  # one dense array is 814 MB


@pytest.mark.parametrize(
    "call",
    [
        lambda x: eh_cvx.solve(x, "numpy"),
        lambda x: eh_cvx.solve(x, "clarabel"),
        lambda x: eh_cvx.solve(x, binary=True),
        lambda x: eh_cvx.solve(x, "clarabel", variant=lambda model: None),
        eh_cvx.ConicModel,
    ],
)
def test_work_on_every_link_is_refused_there(minutes, call):
    with pytest.raises(eh_cvx.InputError, match=r"159,000 epochs.*above the limit.*fewer epochs"):
        call(minutes)


def test_a_short_answer_there_is_said_to_be_short(minutes):
    report = eh_cvx.verify(minutes, eh_cvx.solve(minutes, max_iterations=1).allocation)
    assert report.feasible and report.gap > 0.01 and "shorter part" in report.diagnosis


def test_epochs_are_limited_too():
    with pytest.raises(eh_cvx.InputError, match="limit of 7,812,500 for 128 subcarriers"):
        eh_cvx.Scenario(
            duration_s=1e7, coherence_time_s=3600, traffic_bps=[0, 1] * 43200, harvest_rate_w=0
        )


def test_dense_arrays_are_built_on_demand_and_never_pickled():
    instance = eh_cvx.Scenario().draw(1)
    solution = eh_cvx.solve(instance)
    size = len(pickle.dumps(solution))
    dense = instance.cnr_per_w, solution.allocation.share, solution.allocation.power_w
    assert all(x.shape == instance.shape and not x.flags.writeable for x in dense)
    assert len(pickle.dumps(solution)) == size < dense[0].nbytes
    copy = pickle.loads(pickle.dumps(solution))
    assert copy.instance == instance and copy.allocation == solution.allocation
    assert copy.history == solution.history and eh_cvx.solve(copy.instance).value == solution.value
    assert dataclasses.replace(instance) == instance == instance.replace(cnr_per_w=dense[0])
    assert dataclasses.replace(solution.allocation) == solution.allocation


def test_gains_that_differ_in_one_place_are_two_blocks():
    values = np.ones((4, 2, 2))
    values[2, 1, 1] = 3
    held = gains.by_block(values)
    assert held.block_of.tolist() == [0, 0, 1, 2]
    np.testing.assert_array_equal(held.at(), values)
    muted = held.muted(np.array([False, True, False, False]))
    np.testing.assert_array_equal(muted.at(), values * np.array([1, 0, 1, 1])[:, None, None])


def allocations(instance):
    yield eh_cvx.solve(instance).allocation
    yield eh_cvx.simulate(instance, lambda now: 0.01 + now.time_s / 100).allocation


@pytest.mark.parametrize("regime", ["ties", "user_floors_weighted", "traffic", "rate_floor"])
def test_the_check_is_the_same_in_parts(regime, monkeypatch):
    instance = draw(regime, 0)

    def figures(allocation):
        report = eh_cvx.verify(instance, allocation)
        by_epoch = delivered_bits(instance, allocation).ravel(), allocation.transmit_power_w
        return np.concatenate(([report.value, report.bound], *by_epoch))

    whole = [figures(allocation) for allocation in allocations(instance)]
    monkeypatch.setattr(links, "_PART", 3 * 8 * 3)
    for allocation, expected in zip(allocations(instance), whole, strict=True):
        np.testing.assert_allclose(figures(allocation), expected, rtol=1e-13)


def test_a_violation_is_placed_in_any_part(monkeypatch):
    instance = SMALL.draw(0)
    best = eh_cvx.solve(instance).allocation
    share, power_w = best.share.copy(), best.power_w.copy()
    share[7, 2], share[4, 1, 1], power_w[9, 3, 2] = 0.6, -0.1, -1
    monkeypatch.setattr(links, "_PART", 3 * 8 * 3)
    found = eh_cvx.verify(instance, dataclasses.replace(best, share=share, power_w=power_w))
    places = [list(found.violations[name].where.values()) for name in ("C7", "C8", "C9")]
    assert places == [[4, 1, 1], [7, 2], [9, 3, 2]]


def test_a_run_that_uses_every_link_keeps_them_all():
    instance = SMALL.draw(0)
    power_w = np.arange(1.0, 25).reshape(8, 3) / 1e4
    found = eh_cvx.simulate(instance, lambda now: eh_cvx.Decision(power_w)).allocation
    np.testing.assert_allclose(found.power_w, np.broadcast_to(power_w, instance.shape), rtol=1e-9)


def saved_as_large(instance, folder, monkeypatch):
    solution, path = eh_cvx.solve(instance), folder / "x.npz"
    monkeypatch.setattr(gains, "MAX_GAINS", np.prod(instance.shape) - 1)
    solution.save(path)
    return solution, path


def assert_loads_whole(solution, path):
    loaded = eh_cvx.load_solution(path)
    assert "share" not in np.load(path)
    assert loaded.instance == solution.instance == eh_cvx.load_instance(path)
    assert loaded.allocation == solution.allocation == eh_cvx.load_allocation(path, loaded.instance)
    return loaded


@pytest.fixture
def compact_file(tmp_path, monkeypatch):
    return saved_as_large(case("user_floors"), tmp_path, monkeypatch)


def test_a_large_solution_is_saved_as_it_is_held(compact_file):
    solution, path = compact_file
    assert_loads_whole(solution, path)
    solution.instance.save(path)
    assert eh_cvx.load_instance(path) == solution.instance
    with pytest.raises(eh_cvx.InputError, match=r"end the name in \.npz"):
        solution.save(path.with_suffix(".json"))


@pytest.mark.parametrize(
    ("key", "damage"),
    [
        ("epoch_blocks", lambda x: x + 1),
        ("epoch_blocks", lambda x: np.where(np.arange(len(x)) == 1, 0.5, x)),
        ("layer_users", lambda x: x + 9),
        ("layer_users", lambda x: x[1:]),
        ("layers", lambda x: x + 99 * np.eye(1, x.shape[1], 1)),
        ("layers", lambda x: x * np.nan),
        ("grid_draw_w", lambda x: x[1:]),
    ],
)
def test_a_damaged_large_file_is_refused_by_key(compact_file, key, damage):
    values = dict(np.load(path := compact_file[1]))
    np.savez(path, **values | {key: damage(values[key])})
    with pytest.raises(eh_cvx.InputError, match=key):
        eh_cvx.load_solution(path)


@pytest.fixture
def listed_file(tmp_path, monkeypatch):
    instance = eh_cvx.Scenario(users=32, subcarriers=24, duration_s=0.6).draw(0)
    return saved_as_large(instance.replace(user_min_bits=[1e5] * 32), tmp_path, monkeypatch)


def test_a_large_solution_for_many_floors_is_saved_as_a_list(listed_file):
    loaded = assert_loads_whole(*listed_file)
    assert eh_cvx.verify(loaded.instance, loaded.allocation).status == "optimal"


@pytest.mark.parametrize(
    ("key", "damage"),
    [
        ("link_counts", lambda x: x[1:]),
        ("link_counts", lambda x: x + 1),
        ("link_counts", lambda x: x * 1.0),
        ("link_places", lambda x: x + 480),
        ("link_shares", lambda x: x[1:]),
        ("link_powers_w", lambda x: x * np.nan),
    ],
)
def test_a_damaged_list_is_refused_by_key(listed_file, key, damage):
    values = dict(np.load(path := listed_file[1]))
    np.savez(path, **values | {key: damage(values[key])})
    with pytest.raises(eh_cvx.InputError, match=key):
        eh_cvx.load_solution(path)


def test_the_stored_version_4_file_still_opens():
    solution = eh_cvx.load_solution(CASES.parent / "version_4" / "solution.npz")
    assert eh_cvx.verify(solution.instance, solution.allocation, tolerance=1e-8).status == "optimal"


def test_the_stored_version_3_file_still_opens():
    solution = eh_cvx.load_solution(CASES.parent / "version_3" / "solution.npz")
    report = eh_cvx.verify(case("user_floors"), solution.allocation)
    assert solution.instance == case("user_floors") and report.feasible and abs(report.gap) < 1e-9


def test_a_long_timeline_is_drawn_in_means():
    solution = eh_cvx.solve(minutes := site(60).replace(duration_s=30 * 86400).draw())
    figure = solution.plot()
    harvest_w, days = figure.axes[0].patches[0].get_data()[:2]
    assert "means over 5 steps" in figure.get_suptitle() and len(harvest_w) < 10_000
    harvest_j = minutes.steady_harvest_w @ minutes.durations_s
    assert harvest_w @ np.diff(days) * 86400 == pytest.approx(harvest_j)
