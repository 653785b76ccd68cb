"""A variant's constraints and costs, measured on anyone's allocation."""

import numpy as np
from cvxpy.constraints import Inequality

from eh_cvx.conic.additions import Additions
from eh_cvx.conic.breach import Steps, breach
from eh_cvx.conic.own_variables import choose, with_own_steps
from eh_cvx.results.added import Added, Quantities

_LEAST_SIZE = 1e-2
"""A quantity that is next to zero throughout counts as this part of its typical size."""


def measure(additions: Additions, values: Quantities) -> Added:
    """Each constraint at its worst piece, and each cost. Own variables are chosen first."""
    steps, pieces = steps_at(additions, values), additions.pieces
    pieces += [  # such as x ≥ 0, for a cost x³
        (name, limit)
        for name, expression in additions.expressions
        for limit in expression.domain
        if isinstance(limit, Inequality)
    ]
    with additions.at(values):
        if additions.own_variables:
            choose(additions, values, steps)
        found = [(name, breach(piece, steps)) for name, piece in pieces]
        costs_j = {name: float(cost.value) for name, cost in additions.costs.items()}
        worst = {
            name: max(pairs, key=lambda pair: np.max(pair[0] / pair[1]))
            for name in additions.names
            if (pairs := [pair for own, pair in found if own == name])
        }
    return Added(worst, {name: np.inf if np.isnan(c) else c for name, c in costs_j.items()})


def steps_at(additions: Additions, values: Quantities) -> Steps:
    """Each quantity's largest entry. A limit that stands for none makes no typical size huge."""
    instance, typical = additions.instance, additions.typical
    load_w = np.max(values.battery_draw_w + values.grid_draw_w) or np.inf
    drawn = min(load_w / typical.grid_draw_w.max(), 1.0)
    radiated = min(load_w * instance.amplifier_efficiency / instance.max_transmit_power_w, 1.0)
    parts = Quantities(1.0, radiated, radiated, drawn, drawn, drawn, _LEAST_SIZE)
    rows = zip(additions.symbols, values, typical, parts, strict=True)
    steps = {
        symbol.id: max(np.abs(value).max(), _LEAST_SIZE * part * usual.max())
        for symbol, value, usual, part in rows
    }
    return with_own_steps(additions, steps)
