"""The closed form, compiled. The modules follow the sections of docs/derivation.md.

| section | modules |
|---|---|
| The closed forms | `gains`, `shannon`, `waterfilling`, `supply` |
| The multipliers | `roots`, `radio`, `battery`, `lagrangian`, on a `workspace` |
| Recovering the allocation | `recovery` |
| The bound | `bound` |
| Minimum rates | `cutting_planes` and `many_users`, which ask the `oracle` |
| Fairness | `fairness`, inside those three |
| The barrier method | `barrier`, `rows`, `subcarriers`, `fair_bits`, `pairs`, `bordered` |
| Queues | `queues`, and `readout` for the answer |
| A real radio | `real_radio` |
| Sleep | `sleep` |

`solver` runs them. Policies come in through `event`, and sizing through `parametric`.
"""
