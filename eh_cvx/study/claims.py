"""Each checkable claim of Section V, beside what we measure.

Where the paper gives no number, the threshold is our reading of its words, and is shown.
"""

from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eh_cvx.io.files import write_csv, writing
from eh_cvx.study.section_v import GRID, GRID_CAPS_W, POWER, POWERS_DBM, RATE, USERS, SectionV
from eh_cvx.study.summary import UNRELIABLE_STRETCH, Estimate, estimate

Claim = dict[str, Any]
_CAPACITY = "capacity_bps"

_ROUNDING = 1e-9
"""Saturated links make some means equal. A difference as small as this decides nothing."""

RADIOS: dict[str, dict[str, Any]] = {"cap": {"max_bits_per_hz": 7.4}, "lte": {"mcs": "lte"}}
_OF_A_RADIO = ("value", "ci95", "verdict", "draws", "draws_needed")


def _table(results: SectionV) -> pd.DataFrame:
    groups = _shares, _causal, _returns, _capacities, _slopes
    return pd.DataFrame([claim for group in groups for claim in group(results)])


def write_claims(results: SectionV, csv: Path, page: Path) -> None:
    """Write the table as CSV and as Markdown. Each of the RADIOS has columns of its own."""
    table = _table(results)
    for name, radio in RADIOS.items():
        real = results.under(name, radio)
        table = table.join(_table(real)[[*_OF_A_RADIO]].add_prefix(f"{name}_"))
    lines = [
        "# The claims of Section V",
        "",
        f"Made by `eh-cvx figures --runs {results.runs} --placements {results.dp_placements}`. "
        "Values are on paired draws, with 95% intervals.",
        f"Rows with dp use {results.dp_placements} placements × {results.dp_draws_each} "
        "draws. `myopic` stops after five iterations.",
        "A claim holds if its whole interval is on the claimed side, and is undecided if the "
        "interval",
        "straddles the threshold. Only 83% and 90% are the paper's numbers; the others are "
        "our reading.",
        "An interval with too few draws for its skew is unreliable. It names the draws",
        f"that it needs, and decides a claim only at {UNRELIABLE_STRETCH} times its width.",
        "The measure is the paper's mean of each run's efficiency, except in the rows on causal",
        "policies. Those are on E[U] / E[U_TP], which the causal bound",
        "covers, with the users where seed 0 puts them.",
        "The own part is (bound − myopic) / (offline − myopic).",
        'The last two columns repeat each row with `max_bits_per_hz=7.4` and with `mcs="lte"`,',
        f"on {real.runs:,} draws, and for dp on {real.dp_placements} placements.",
    ]
    for claim, rows in table.groupby("claim", sort=False):
        real_radios = [_overall(rows[f"{name}_verdict"]) for name in RADIOS]
        lines += [
            "",
            f"## {claim}: {_overall(rows['verdict'])}",
            "",
            "Under the cap: {}. Under LTE: {}.".format(*real_radios),
            "",
            "| case | measure | claimed | ours | verdict | under a cap of 7.4 | under LTE |",
            "|---|---|---|---|---|---|---|",
        ]
        for _, row in rows.iterrows():
            cells = [row["case"], row["measure"], row["claimed"], _shown(row), row["verdict"]]
            cells += [f"{_shown(row, f'{name}_')}: {row[f'{name}_verdict']}" for name in RADIOS]
            lines.append(f"| {' | '.join(cells)} |")
    write_csv(table, csv)
    with writing(page) as stream:
        stream.write(("\n".join(lines) + "\n").encode())


def _overall(verdicts: pd.Series) -> str:
    if verdicts.nunique() == 1:
        return str(verdicts.iloc[0])
    return "holds in part" if (verdicts == "holds").any() else "not shown"


def _shown(row: pd.Series, radio: str = "") -> str:
    value, ci95, _, draws, needed = (row[radio + key] for key in _OF_A_RADIO)
    if not np.isfinite(value + ci95):
        return "no gain to compare"
    digits = 3 if ci95 >= 5e-4 else 5
    doubt = f" (unreliable: needs {needed:,} draws)" * (draws < needed)
    return f"{value:.{digits}f} ± {ci95:.{digits}f}{doubt}"


def _judge(
    claim: str,
    case: str,
    measure: str,
    claimed: str,
    function: Callable[..., Any],
    *samples: pd.Series,
) -> Claim:
    return _verdict(claim, case, measure, claimed, estimate(function, *samples))


def _verdict(claim: str, case: str, measure: str, claimed: str, found: Estimate) -> Claim:
    width = found.ci95 * (1 if found.reliable else UNRELIABLE_STRETCH) + _ROUNDING
    side, threshold = claimed.split()
    margin = (found.value - float(threshold)) * (1 if side == "above" else -1)
    verdict = "holds" if margin > width else "does not hold" if margin < -width else "undecided"
    return {
        "claim": claim,
        "case": case,
        "measure": measure,
        "claimed": claimed,
        "value": found.value,
        "ci95": found.ci95,
        "verdict": verdict,
        "draws": found.draws,
        "draws_needed": found.draws_needed,
    }


def _shares(results: SectionV) -> Iterator[Claim]:
    for other, threshold, name in (
        ("offline", 0.83, "83% of offline"),
        ("dp", 0.9, "90% of optimal online"),
    ):
        for loss, power in product(("macro", "pico", "micro"), POWERS_DBM):
            pair = (
                results.sample("path_loss", m, {POWER: power, "path_loss": loss}, dp=other == "dp")
                for m in ("myopic", other)
            )
            yield _judge(
                f"Above {name} within five iterations",
                f"{loss} loss, {power} dBm",
                f"myopic / {other}",
                f"above {threshold}",
                np.divide,
                *pair,
            )
    near = [("Near the benchmarks at low and high harvest", rate, 0.95) for rate in (2, 100)]
    for (claim, rate, threshold), other, power in product(
        [*near, ("Close to the benchmarks in all scenarios", 10, 0.83)],
        ("offline", "dp"),
        POWERS_DBM[:2],
    ):
        pair = (
            results.sample("harvest", m, {POWER: power, RATE: rate}, dp=other == "dp")
            for m in ("myopic", other)
        )
        yield _judge(
            claim,
            f"{rate} J/s, {power} dBm",
            f"myopic / {other}",
            f"above {threshold}",
            np.divide,
            *pair,
        )


def _causal(results: SectionV) -> Iterator[Claim]:
    claim = "Close to optimal among all causal policies"
    for rate in (10, 20, 100):
        (share, own), case = results.causal(rate), f"{rate} J/s, 33 dBm"
        yield _verdict(claim, case, "myopic / causal bound", "above 0.9", share)
        yield _verdict(claim, case, "myopic's own part of its loss to offline", "below 0.5", own)


def _returns(results: SectionV) -> Iterator[Claim]:
    def capped(power: int, rate: int, *caps: float) -> list[pd.Series]:
        return [
            results.sample("grid", "myopic", {POWER: power, RATE: rate, GRID: cap}) for cap in caps
        ]

    low, middle, high = GRID_CAPS_W
    for power in POWERS_DBM[:2]:
        pair = (
            results.sample("harvest", "myopic", {POWER: power, RATE: rate}) for rate in (100, 20)
        )
        yield _judge(
            "Efficiency rises with the harvest",
            f"{power} dBm",
            "myopic at 100 / at 20 J/s",
            "above 1",
            np.divide,
            *pair,
        )
    for power, rate in product(POWERS_DBM[:2], (2, 20, 100)):
        yield _judge(
            "A higher P_N is more efficient",
            f"{rate} J/s, {power} dBm",
            f"myopic at {high} / at {low} W",
            "above 1",
            np.divide,
            *capped(power, rate, high, low),
        )
    for power in POWERS_DBM[:2]:
        claim, case = "Diminishing returns in P_N", f"{power} dBm"
        yield _judge(
            claim,
            case,
            "that ratio at 100 J/s less that at 2 J/s",
            "below 0",
            lambda a, b, c, d: a / b - c / d,
            *capped(power, 100, high, low),
            *capped(power, 2, high, low),
        )
        yield _judge(
            claim,
            f"2 J/s, {case}",
            f"gain from {middle} to {high} W / from {low} to {middle} W",
            "below 1",
            _second_gain,
            *capped(power, 2, low, middle, high),
        )
    for method in ("offline", "myopic"):
        three = (
            results.sample("users", method, {POWER: power, "users": 5}) for power in POWERS_DBM
        )
        yield _judge(
            "Diminishing returns from 33 to 43 dBm",
            method,
            "gain from 33 to 43 / from 23 to 33 dBm",
            "below 1",
            _second_gain,
            *three,
        )


def _second_gain(first: float, second: float, third: float) -> float:
    has_gain = abs(second - first) > _ROUNDING * first
    return (third - second) / (second - first) if has_gain else np.nan


def _capacities(results: SectionV) -> Iterator[Claim]:
    for method, power, rate in (
        ("myopic", 33, 50),
        ("myopic", 23, 20),
        ("offline", 23, 20),
        ("dp", 23, 20),
    ):
        pair = (
            results.sample("harvest", method, {POWER: power, RATE: r}, _CAPACITY, method == "dp")
            for r in (100, rate)
        )
        yield _judge(
            "Capacity saturates",
            f"{method}, {power} dBm",
            f"capacity at 100 / at {rate} J/s",
            "below 1.03",
            np.divide,
            *pair,
        )
    for other, rate in product(("offline", "dp"), (2, 10, 20, 100)):
        pair = (
            results.sample("harvest", m, {POWER: 33, RATE: rate}, _CAPACITY, other == "dp")
            for m in (other, "myopic")
        )
        yield _judge(
            "The benchmarks have a higher capacity",
            f"{rate} J/s, 33 dBm",
            f"{other} / myopic",
            "above 1",
            np.divide,
            *pair,
        )


def _slopes(results: SectionV) -> Iterator[Claim]:
    for power, claimed in product(POWERS_DBM, ("above 0.8", "below 1.25")):
        four = (
            results.sample("users", m, {POWER: power, "users": k})
            for m in ("myopic", "offline")
            for k in (USERS[-1], USERS[0])
        )
        yield _judge(
            "Similar slopes in the number of users",
            f"{power} dBm",
            f"rise from {USERS[0]} to {USERS[-1]} users, myopic / offline",
            claimed,
            lambda a, b, c, d: (a - b) / (c - d),
            *four,
        )
