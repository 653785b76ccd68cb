"""The closed form, compiled. The modules follow docs/derivation.md, from the inside out.

| module | question |
|---|---|
| `roots` | How is any multiplier searched for safely? |
| `gains` | Which gains of a block can win? |
| `waterfilling`, over `shannon` and `real_radio` | At this level, who gets what power? |
| `radio`, `sleep` | Which level spends this power, and carries the traffic? How long awake? |
| `supply` | At this price of a stored joule, which sources serve the load? |
| `workspace` | What do the kernels know of an instance? |
| `battery` | How does that price move from epoch to epoch? |
| `lagrangian` | What maximises the Lagrangian, and which ρ and q are right? |
| `recovery`, `bound` | What is the allocation, and how good is it? |
| `fairness` | At these weights, which bits does fairness ask for? |
| `oracle` | How does Python call all that? |
| `cutting_planes` | Which ρ_k meet C10 or fairness, for few users? |
| `barrier`, on `rows`, `subcarriers`, `fair_bits`, `pairs`, `bordered` | What is Newton's step? |
| `many_users`, `queues`, `readout` | Where does that method start, and what does it answer? |
| `solver` | Which route does an instance without queues take? |

Policies come in through `event` alone, and sizing through `parametric`.
"""
