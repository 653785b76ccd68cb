"""Noisy answers made feasible."""

from dataclasses import replace

import numpy as np
import pytest
from regimes import draw

import eh_cvx
from eh_cvx.crosscheck.regimes import RECIPES
from eh_cvx.results.allocation import ALLOCATION_AXES


def noisy(allocation, rng, size=0.02):
    fields = {key: getattr(allocation, key) for key in ALLOCATION_AXES}
    return eh_cvx.Allocation(**{k: v * rng.normal(1, size, v.shape) for k, v in fields.items()})


@pytest.mark.parametrize("regime", RECIPES)
def test_a_noisy_optimum_comes_back_feasible_and_near(regime):
    best = eh_cvx.solve(x := draw(regime, 0, (6, 4, 3)))
    given = noisy(best.allocation, np.random.default_rng(0))
    assert not eh_cvx.verify(x, given).feasible
    report = eh_cvx.verify(x, eh_cvx.repair(x, given))
    assert report.feasible and report.user_bits.sum() == pytest.approx(best.user_bits.sum(), 0.05)
    assert eh_cvx.verify(x, eh_cvx.repair(x, best.allocation)).status == "optimal"


@pytest.mark.parametrize("regime", ["small_battery", "off_grid", "sleep", "generator"])
def test_any_numbers_come_back_feasible(regime):
    x, rng = draw(regime, 1), np.random.default_rng(1)
    links, epochs = rng.normal(0, 3, (2, *x.shape)), rng.normal(0, 30, (4, x.shape[0]))
    assert eh_cvx.verify(x, eh_cvx.repair(x, eh_cvx.Allocation(*links, *epochs))).feasible


def test_a_minimum_rate_out_of_its_reach_is_named():
    best = eh_cvx.solve(x := draw("rate_floor", 0)).allocation
    with pytest.raises(eh_cvx.SolverError, match="still violates C5"):
        eh_cvx.repair(x, replace(best, share=0 * best.share))


def test_bad_arguments():
    best = eh_cvx.solve(x := draw("paper_like", 0))
    with pytest.raises(eh_cvx.InputError, match="give a Allocation"):
        eh_cvx.repair(x, best)
    with pytest.raises(eh_cvx.InputError, match="share has shape"):
        eh_cvx.repair(x.window(0, 2), best.allocation)
    with pytest.raises(eh_cvx.InfeasibleError):
        eh_cvx.repair(x.replace(max_grid_power_w=0), best.allocation)
