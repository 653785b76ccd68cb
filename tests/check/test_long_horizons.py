"""The checks that pass over most links give what the dense arrays give."""

import numpy as np
import pytest
from regimes import SMALL

import eh_cvx
from eh_cvx.check.bound import upper_bound
from eh_cvx.check.report import assess
from eh_cvx.energy.balance import starved_epochs
from eh_cvx.model import links
from eh_cvx.model.gains import by_block
from eh_cvx.model.law import SHANNON
from eh_cvx.results.allocation import BY_EPOCH, compact_allocation, compact_links, delivered_bits


def with_floors(seed):
    instance = SMALL.replace(user_weights=[1, 0.7, 0.4], duration_s=3).draw(seed)
    return instance.replace(user_min_bits=[eh_cvx.solve(instance).user_bits.sum() / 10] * 3)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("factor", [1e-7, 1e-3, 1, 30])
def test_the_bound_is_the_same_at_any_levels(seed, factor, monkeypatch):
    instance = with_floors(seed)
    prices = eh_cvx.solve(instance).multipliers
    prices = prices._replace(water_level_w=factor * prices.water_level_w)
    instance = instance.replace(objective="throughput")  # whose bound is the dual function itself
    dense = upper_bound(instance, prices)
    monkeypatch.setattr(links, "_PART", 100)
    assert upper_bound(instance, prices) == pytest.approx(dense, rel=1e-13)


@pytest.mark.parametrize("floors", [False, True])
@pytest.mark.parametrize("factor", [1, 1.5, 0, -1])
def test_a_faulty_layer_in_any_order_is_measured_and_found(floors, factor, monkeypatch):
    instance = with_floors(0) if floors else with_floors(0).replace(user_min_bits=None)
    solved = eh_cvx.solve(instance).allocation
    layers = compact_links(solved)
    order = np.random.default_rng(0).permutation(len(layers.table))
    table = layers.table[order]
    late = np.argmax(table[:, links.TIME_SHARE] * (table[:, links.START] > 5))
    table[late, links.TIME_SHARE] *= factor
    rows = np.array([getattr(solved, key) for key in BY_EPOCH])
    faulty = compact_allocation(
        links.Components(layers.gains, table, layers.owners[order], layers.law), rows
    )
    dense = assess(instance, eh_cvx.Allocation(faulty.share, faulty.power_w, *rows[:2]), 1e9, 1e-9)
    monkeypatch.setattr(links, "_PART", 100)
    found = assess(instance, faulty, 1e9, 1e-9)
    assert found.user_bits == pytest.approx(dense.user_bits, rel=1e-13)
    assert found.violated == dense.violated and bool(found.violated) == (factor != 1)
    for name in found.violated:
        assert found.violations[name].amount == pytest.approx(dense.violations[name].amount)


@pytest.mark.parametrize("objective", ["efficiency", "throughput", "energy"])
def test_a_mixture_of_plans_reports_the_bits_that_it_delivers(objective):
    instance = with_floors(1).replace(objective=objective)
    found = eh_cvx.solve(instance)
    assert found.user_bits == pytest.approx(
        eh_cvx.verify(instance, found.allocation).user_bits, rel=1e-13
    )


def test_a_long_layer_is_found_behind_shorter_ones():
    gains = by_block(np.ones((6, 1, 1)))
    table = np.array([[0, 6, 0.5, 2], *([j, j + 1, 0.25, 2] for j in range(5))])
    layers = links.Components(gains, table, np.zeros((6, 1), np.uint32), SHANNON)
    assert [layers.at(np.array([j]))[0].item() for j in range(6)] == [0.75] * 5 + [0.5]


@pytest.mark.parametrize(("spare_w", "starved"), [(1e-3, False), (0, True)])
def test_an_epoch_is_starved_only_if_its_own_harvest_leaves_nothing(spare_w, starved):
    instance = SMALL.replace(harvest_rate_w=0, max_grid_power_w=0, min_rate_bps=0).draw()
    harvest_w = np.full(instance.shape[0], instance.circuit_power_w + 1)
    harvest_w[0] = instance.circuit_power_w + spare_w
    found = starved_epochs(instance.replace(steady_harvest_w=harvest_w))
    assert found.tolist() == [starved] + [False] * (len(found) - 1)


@pytest.mark.parametrize("split", [False, True])
def test_a_list_of_links_is_measured_as_its_dense_arrays_are(split):
    """Two entries of one link add up first. Apart, they would deliver fewer bits."""
    instance = with_floors(0)
    dense = eh_cvx.solve(instance).allocation
    share, power_w = (x.reshape(len(x), -1) for x in (dense.share, dense.power_w))
    parts = [(0.5, 0.9), (0.5, 0.1)] if split else [(1.0, 1.0)]
    entries = [
        (link, of_share * share[j, link], of_power * power_w[j, link])
        for j, link in np.argwhere(share)
        for of_share, of_power in parts
    ]
    ends = np.append(0, len(parts) * np.count_nonzero(share, axis=1).cumsum())
    used = links.UsedLinks(instance.shape, ends, np.array(entries, links.ENTRY))
    listed = compact_allocation(used, np.array([getattr(dense, key) for key in BY_EPOCH]))
    assert delivered_bits(instance, listed) == pytest.approx(delivered_bits(instance, dense), 1e-13)
    assert listed.transmit_power_w == pytest.approx(power_w.sum(axis=1), 1e-13)
