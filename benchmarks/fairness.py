"""Fairness and the subtractive form at the paper's size, beside minimum rates and CVXPY."""

from common import Bench, growth, solve_times
from problems import binding_rates, with_user_rates

import eh_cvx

ORDERS = 1, 2, "max-min"


def beside_the_others(x, budget_s):
    """Rows for one draw. The high minimum rates are 1% above the bits of proportional fairness."""
    fair = {f"fairness {order}": x.replace(fairness=order) for order in ORDERS}
    high_bits = 1.01 * eh_cvx.solve(fair["fairness 1"]).user_bits
    instances = fair | {
        "usual rates": with_user_rates(x),
        "high rates": x.replace(user_min_bits=high_bits),
        "efficiency": x,
        "subtractive": x.replace(objective="subtractive", q=eh_cvx.solve(x).value / 2),
    }
    times = solve_times(instances, budget_s)
    for name, instance in instances.items():
        row = {"problem": name, "binding": binding_rates(instance), "dual_s": times[name]}
        if name in fair:
            conic = eh_cvx.solve(instance, "clarabel", one_shot=True)
            row |= {
                f"times_{k}_rates": times[name] / times[f"{k} rates"] for k in ("usual", "high")
            }
            row["clarabel_s"] = conic.timings.compile_s + conic.timings.solve_s
            row["its_status"] = conic.status
        yield row | {"times_efficiency": times[name] / times["efficiency"]}


def main():
    bench, rows, by_users = Bench(__doc__), [], []
    small = {"subcarriers": 4, "duration_s": 1, "min_rate_bps": 0, "max_transmit_power_w": 20}
    paper, budget_s = eh_cvx.Scenario(**small if bench.quick else {}), 0.01 if bench.quick else 0.5
    for seed in range(1 if bench.quick else 3):
        rows += [{"seed": seed} | row for row in beside_the_others(paper.draw(seed), budget_s)]
        for order in (1, "max-min"):
            counts = (8, 32) if bench.quick else (8, 16, 32, 64)
            crowds = {n: paper.replace(users=n, fairness=order).draw(seed) for n in counts}
            times = solve_times(crowds, budget_s)
            by_users += [
                {"fairness": order, "seed": seed, "users": n} | growth(times, n) for n in counts
            ]
    bench.table("fairness", rows)
    bench.table("fairness_users", by_users)


if __name__ == "__main__":
    main()
