"""A failed trial as text: the instance, and the answer beside the optimum."""

from typing import Any

import numpy as np
import pandas as pd

from eh_cvx.check.report import in_words
from eh_cvx.crosscheck.trial import Trial
from eh_cvx.model.instance import stated_fields
from eh_cvx.results.score import score_of

_SHOWN = 12
"""The most rows of a table, and the most numbers of an array."""


def side_by_side(trial: Trial, name: str) -> list[str]:
    """Paragraphs. Of a large instance they show the rows that differ most."""
    x = trial.instance
    fields = [
        f"  {key} = {_numbers(getattr(x, key))}"
        for key in stated_fields(x)
        if np.size(getattr(x, key)) <= 2 * _SHOWN
    ]
    paragraphs = ["\n".join([f"The counterexample, {x}:", *fields])]
    if trial.allocation is None or trial.reference is None or trial.report is None:
        return paragraphs
    own, best = trial.allocation, trial.reference.best
    links = _table(own, best.allocation, ("share", "power_w"), ("epoch", "subcarrier", "user"))
    keys = ("battery_draw_w", "grid_draw_w", *("generator_draw_w",) * (x.max_generator_power_w > 0))
    keys += ("awake",) * (x.sleep_power_w is not None)
    epochs = _table(own, best.allocation, keys, ("epoch",))
    violates = f", but {in_words(trial.report)}" * (not trial.report.feasible)
    unit, size = score_of(best).shown
    values = f"{name} reaches {trial.report.value / size:.7g} {unit}{violates}."
    return [*paragraphs, links, epochs, f"{values} The optimum is {best.value / size:.7g}."]


def _numbers(value: Any) -> str:
    if isinstance(value, str):
        return f'"{value}"'
    return f"[{', '.join(map(_numbers, value))}]" if np.ndim(value) else f"{value:.10g}"


def _table(own: Any, best: Any, keys: tuple[str, ...], axes: tuple[str, ...]) -> str:
    columns = {
        (key, who): getattr(allocation, key).ravel()
        for key in keys
        for who, allocation in (("yours", own), ("optimum", best))
    }
    shape = getattr(own, keys[0]).shape
    table = pd.DataFrame(columns, pd.MultiIndex.from_product([*map(range, shape)], names=axes))
    table = table.where(table.abs() > 1e-7 * table.abs().max(), 0.0)
    differs = (table[keys[1], "yours"] - table[keys[1], "optimum"]).abs()
    shown = table.loc[differs.nlargest(_SHOWN).index].sort_index().reset_index()
    more = f"\n(the {_SHOWN} of {len(table)} rows that differ most)" * (len(table) > _SHOWN)
    return str(shown.to_string(index=False, float_format="{:.5g}".format)) + more
