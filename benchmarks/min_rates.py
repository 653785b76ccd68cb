"""The cost of minimum rates by user as the users grow. Each is 40% of an equal share."""

from common import Bench, growth, solve_times
from problems import binding_rates, with_user_rates

import eh_cvx


def main():
    bench, rows = Bench(__doc__), []
    for seed in range(1 if bench.quick else 3):
        instances = {
            users: with_user_rates(bench.scenario.replace(users=users).draw(seed))
            for users in ((8,) if bench.quick else (5, 8, 16, 32, 64, 128))
        }
        times = solve_times(instances, 0.01 if bench.quick else 0.5)
        for users, instance in instances.items():
            found = {"gap": eh_cvx.solve(instance).gap, "binding": binding_rates(instance)}
            rows.append({"users": users, "seed": seed} | found | growth(times, users))
    bench.table("min_rates", rows)


if __name__ == "__main__":
    main()
