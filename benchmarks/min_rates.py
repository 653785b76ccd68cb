"""The cost of minimum rates by user as the users grow. Each is 40% of an equal share."""

from functools import partial

import numpy as np
from common import Bench, best_time
from problems import with_user_rates

import eh_cvx


def main():
    bench, rows = Bench(__doc__), []
    for seed in range(1 if bench.quick else 3):
        for users in (8,) if bench.quick else (5, 8, 16, 32, 64, 128):
            instance = with_user_rates(bench.scenario.replace(users=users).draw(seed))
            solution = eh_cvx.solve(instance)
            seconds = best_time(partial(eh_cvx.solve, instance), 0.01 if bench.quick else 0.5)
            rows.append(
                {
                    "users": users,
                    "seed": seed,
                    "status": solution.status,
                    "gap": solution.gap,
                    "binding": np.count_nonzero(solution.multipliers.user_rate_prices > 1e-6),
                    "seconds": seconds,
                }
            )
    eight = {row["seed"]: row["seconds"] for row in rows if row["users"] == 8}
    bench.table(
        "min_rates", [row | {"times_8_users": row["seconds"] / eight[row["seed"]]} for row in rows]
    )


if __name__ == "__main__":
    main()
