"""Fairness and the subtractive form at the paper's size, beside minimum rates and CVXPY."""

from functools import partial

from common import Bench, best_time
from problems import with_user_rates

import eh_cvx


def seconds(instance):
    assert eh_cvx.solve(instance).status == "optimal"
    return best_time(partial(eh_cvx.solve, instance), 0.3)


def main():
    bench, rows, by_users = Bench(__doc__), [], []
    paper = eh_cvx.Scenario(
        **{"subcarriers": 4, "duration_s": 1, "min_rate_bps": 0} if bench.quick else {}
    )
    for seed in range(1 if bench.quick else 3):
        x = paper.draw(seed)
        rates_s, plain_s = seconds(with_user_rates(x)), seconds(x)
        for order in (1, 2, "max-min"):
            dual_s = seconds(fair := x.replace(fairness=order))
            conic = eh_cvx.solve(fair, "clarabel", one_shot=True)
            conic_s = conic.timings.compile_s + conic.timings.solve_s
            row = {"problem": f"fairness {order}", "seed": seed, "dual_s": dual_s}
            rows.append(
                row
                | {"against": dual_s / rates_s, "clarabel_s": conic_s, "its_status": conic.status}
            )
        dual_s = seconds(x.replace(objective="subtractive", q=eh_cvx.solve(x).value / 2))
        rows.append(
            {"problem": "subtractive", "seed": seed, "dual_s": dual_s, "against": dual_s / plain_s}
        )
        for order in (1, "max-min"):
            times = {
                users: seconds(paper.replace(users=users, fairness=order).draw(seed))
                for users in ((8, 32) if bench.quick else (8, 16, 32, 64))
            }
            by_users += [
                {
                    "fairness": order,
                    "seed": seed,
                    "users": users,
                    "dual_s": s,
                    "against_8": s / times[8],
                }
                for users, s in times.items()
            ]
    bench.table("fairness", rows)
    bench.table("fairness_users", by_users)


if __name__ == "__main__":
    main()
