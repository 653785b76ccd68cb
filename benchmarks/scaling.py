"""Time and memory as the subcarriers, users and epochs grow."""

from functools import partial

from common import CONIC, Bench, isolated
from problems import unequal_weights

import eh_cvx
from eh_cvx.views.style import new_figure, series

SIZES = {
    "subcarriers": (33, 330, 3300),
    "users": (2, 6, 20, 64),
    "epochs": (10, 100, 1000, 10_000, 100_000),
}


def sized(axis, size, weighted):
    fields = {axis: size}
    if axis == "epochs":
        fields = {"duration_s": size / 9}
    scenario = eh_cvx.Scenario(**fields)
    return scenario.replace(
        user_weights=unequal_weights(scenario.users) if weighted else None
    ).draw(0)


def main():
    bench = Bench(__doc__)
    contenders = {
        "dual": ("dual", {}),
        "dual, unequal weights": ("dual", {}),
        "subgradient": ("subgradient", {}),
    }
    contenders |= {f"{solver}, one-shot": (solver, {"one_shot": True}) for solver in CONIC}
    rows = []
    for axis, sizes in ({"epochs": (10, 20)} if bench.quick else SIZES).items():
        for name, (solver, options) in list(contenders.items())[: 1 if bench.quick else None]:
            for size in sizes:
                found = isolated(partial(sized, axis, size, "unequal" in name), solver, options, 30)
                rows.append({"axis": axis, "size": size, "solver": name} | found)
                if "total_s" not in found:  # larger sizes would fare no better
                    break
    frame = bench.table("scaling", rows).dropna(subset="total_s")

    growth = []
    for (axis, name), part in frame[frame.solver.str.startswith("dual")].groupby(
        ["axis", "solver"], sort=False
    ):
        for a in part.itertuples():
            for b in part[part["size"].between(9.5 * a.size, 11 * a.size)].itertuples():
                growth.append(
                    {
                        "axis": axis,
                        "solver": name,
                        "from": a.size,
                        "to": b.size,
                        "time": b.total_s / a.total_s,
                        "memory": b.peak_mb / a.peak_mb,
                    }
                )
    bench.table("growth", growth)

    figure, panels = new_figure(2, 3, (10, 6.4), sharex="col", sharey="row")
    for column, axis in enumerate(SIZES):
        for index, name in enumerate(contenders):
            part = frame[(frame.axis == axis) & (frame.solver == name)]
            for panel, measure in ((panels[column], "total_s"), (panels[3 + column], "peak_mb")):
                panel.plot(
                    part["size"],
                    part[measure].where(part[measure] > 0),
                    label=name,
                    **series(index),
                )
                unproved = part[part.status != "optimal"]
                panel.plot(unproved["size"], unproved[measure], "x", color="red", markersize=10)
        panels[3 + column].set_xlabel(axis.capitalize())
    for panel in panels[: 0 if bench.quick else None]:
        panel.set(xscale="log", yscale="log")
        panel.minorticks_off()
    panels[4].set_xticks(SIZES["users"], map(str, SIZES["users"]))
    panels[0].set_ylabel("Time (s)")
    panels[3].set_ylabel("Peak memory (MB)")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    figure.supxlabel(
        "A curve ends where a solve fails or passes 30 s. A red cross marks an answer that "
        "was not proved.",
        fontsize="small",
    )
    bench.plot("scaling", figure)


if __name__ == "__main__":
    main()
