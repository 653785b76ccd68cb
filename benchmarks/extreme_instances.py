"""Small seeded instances at the edges of the model, and an independent verdict on each answer.

Every scale is drawn over many decades, and every limit is often zero, exactly tight or huge.
"""

import numpy as np

import eh_cvx
from eh_cvx.check.bound import upper_bound
from eh_cvx.check.report import assess
from eh_cvx.results.allocation import delivered_bits
from eh_cvx.results.queues import queue_path
from eh_cvx.results.score import score_of
from eh_cvx.results.solution import tangent_of

PROVED, UNPROVED, INFEASIBLE, REFUSED = "proved", "unproved", "infeasible", "refused"
WRONG, CRASH = "called optimal, not confirmed", "crash"
OUTCOMES = (PROVED, UNPROVED, INFEASIBLE, REFUSED, WRONG, CRASH)


class Dice:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def chance(self, probability):
        return self.rng.random() < probability

    def decades(self, low, high, size=None):
        return 10 ** self.rng.uniform(low, high, size)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def some(self, values, part):
        return values * (self.rng.random(np.shape(values)) < part)

    def fraction(self):
        """Of what can be carried: any, tiny, at the very edge, or just beyond it."""
        any_part = self.rng.random()
        edge, beyond = 1 - self.decades(-5, -1), 1 + self.decades(-5, -1)
        return self.pick(any_part, any_part, any_part, self.decades(-6, -1), edge, edge, beyond)


FIRST_WITH_EVERY_KEY = 10_000_000
"""Lower seeds have neither fairness nor q, so that those which tests name stay as they are."""

FIRST_WITH_A_RADIO = 20_000_000
"""From here each has a cap, a table or streams."""

FIRST_WITH_QUEUES = 30_000_000
"""From here each has queues, and some have such a radio."""


def draw(seed):
    """An instance. Its rates follow from what it carries, so this may raise as `solve` does."""
    dice = Dice(seed)
    fields = _paper(dice)
    if dice.chance(0.5):
        fields |= _site(dice, fields)
    if (plant := Dice([seed, 4])).chance(0.5):
        fields |= _plant(plant, fields)
    has_queues = seed >= FIRST_WITH_QUEUES
    if seed >= FIRST_WITH_A_RADIO and not (has_queues and dice.chance(0.6)):
        fields |= _radio(Dice([seed, 6]), fields["cnr_per_w"])
    instance, min_rates = eh_cvx.Instance(**fields), {}
    users = instance.shape[2]
    if has_queues:
        return _with_queues(Dice([seed, 7]), instance)
    if dice.chance(0.15):
        bits = delivered_bits(instance, _most_bits(instance, np.ones(users)).allocation).sum(axis=1)
        traffic = dice.some(bits * dice.fraction(), 0.7)
        instance = instance.replace(epoch_min_bits=traffic)
    if dice.chance(0.25):
        min_rates["min_bits"] = (
            _most_bits(instance, np.ones(users)).user_bits.sum() * dice.fraction()
        )
    if users >= 20 or dice.chance(0.15):
        corners = [_most_bits(instance, dice.decades(-1, 0, users)).user_bits for _ in range(users)]
        min_rates["user_min_bits"] = dice.rng.dirichlet(np.ones(users)) @ corners * dice.fraction()
        if users >= 20:
            min_rates["user_min_bits"] += min_rates["user_min_bits"].max() * dice.decades(-4, -1)
    instance = instance.replace(**min_rates) if min_rates else instance
    if seed < FIRST_WITH_EVERY_KEY:
        return instance
    return _with_other_u(Dice([seed, 5]), instance, seed >= FIRST_WITH_A_RADIO)


def _with_other_u(dice, x, has_radio):
    """Fairness, a given q, both or neither."""
    if dice.chance(0.3):
        most = _most_bits(x, x.user_weights)
        length_s = x.durations_s.sum()
        load_j = (x.circuit_power_w + x.max_transmit_power_w / x.amplifier_efficiency) * length_s
        q = dice.pick(0, *most.value / load_j * dice.decades(-3, 3, 9))
        x = x.replace(objective="subtractive", q=q)
    if x.objective != "energy" and dice.chance(0.5):
        near_one = 1 + dice.pick(-1, 1) * dice.decades(-9, -1)
        orders = (
            1,
            1,
            2,
            0.5,
            "max-min",
            "weighted-max-min" if has_radio else "max-min",
            near_one,
            dice.decades(-4, 0),
            dice.decades(0, 3),
        )
        x = x.replace(fairness=orders[dice.rng.integers(len(orders))])
    equal = np.full(x.shape[2], x.user_weights.mean())
    return x.replace(user_weights=equal) if x.fairness == "max-min" else x


def _with_queues(dice, x):
    """Loads from next to none to endless, and demands around what some allocation sends."""
    (epochs, _, users), rng = x.shape, dice.rng
    corners = [_most_bits(x, 1e-3 + alone).allocation for alone in np.eye(users)]
    mix = zip(rng.dirichlet(np.ones(users)), corners, strict=True)
    carried = sum(part * delivered_bits(x, corner) for part, corner in mix)
    x = _with_other_u(dice, x, True)
    load = dice.pick(
        *dice.decades(-1, 0.5, 4), dice.decades(-6, 0), dice.decades(-4, 2, users), 1e9
    )
    usual = (carried.mean(axis=0) if carried.any() else np.ones(users)) * load
    arrivals = dice.some(usual * rng.exponential(size=carried.shape), dice.pick(1, 1, 0.7, 0.3))
    arrivals = dice.pick(*[arrivals] * 4, carried * np.minimum(load, 1) * dice.fraction())
    buffer = dice.some(usual * dice.decades(-1, 1, users), 0.95)
    buffer = dice.pick(None, None, None, buffer, buffer.max(), arrivals.max(axis=0))
    x = x.replace(data_arrivals_bits=arrivals, buffer_bits=buffer)
    sent, wait = queue_path(x, carried).sent_bits, rng.integers(epochs)
    delayed = np.vstack((np.zeros((wait, users)), arrivals[: epochs - wait]))
    due = dice.pick(None, delayed, sent * dice.fraction(), dice.some(sent, 0.5) * dice.fraction())
    demands = {"data_due_bits": due}
    if dice.chance(0.2):
        demands["min_bits"] = sent.sum() * dice.fraction()
    if dice.chance(0.2):
        demands["user_min_bits"] = dice.some(sent.sum(axis=0), 0.8) * dice.fraction()
    return x.replace(**demands)


def _radio(dice, gains):
    """A cap or a table, streams, or both."""
    rng, law = dice.rng, dice.pick("cap", "cap", "table", "table", "shannon")
    fields = {}
    if law == "cap":
        fields["max_bits_per_hz"] = dice.pick(7.4, 1, *dice.decades(-2, 1.6, 3))
    if law == "table":
        decibels = rng.uniform(*dice.pick((-10, 30), (-40, 60)), rng.integers(1, 9))
        shannon = np.log2(1 + 10 ** (decibels / 10))
        bits = shannon * dice.pick(1, 0.75, rng.uniform(0.1, 1, len(decibels)))
        rows, in_line = np.column_stack((decibels, bits)), [[0, 0.5], [10, 5], [10, 5], [20, 5]]
        fields["mcs"] = dice.pick("lte", "lte", rows, rows, rows, in_line)
    if law == "shannon" or dice.chance(0.4):
        shape = *dice.pick(gains.shape, gains.shape, (1, 1, 1)), rng.integers(2, 5)
        parts = dice.pick(np.ones(shape), rng.exponential(size=shape), dice.decades(-4, 0, shape))
        fields["cnr_per_w"] = gains[..., None] * dice.some(parts, dice.pick(1, 1, 1, 0.6))
    return fields


def _most_bits(instance, weights):
    return eh_cvx.solve(instance.replace(objective="throughput", user_weights=weights))


def _paper(dice):
    rng = dice.rng
    epochs, subcarriers, users = rng.integers(1, (9, 7, 5))
    if dice.chance(0.001):
        users = rng.integers(20, 45)  # on both sides of MANY_MIN_RATES
    circuit_w = dice.decades(-2, 3)
    transmit_w = circuit_w * dice.decades(-4, 2)
    spread = dice.pick(0, 1, 2)
    length_s = dice.decades(-3, 3) * dice.decades(-spread, spread, epochs)
    gains = rng.exponential(size=(epochs, subcarriers, users)) * dice.decades(
        -spread, spread, users
    )
    gains *= dice.decades(-3, 9) / transmit_w
    if dice.chance(0.3):  # fading blocks
        gains = gains[np.sort(rng.integers(epochs, size=epochs))]
    if dice.chance(0.1):  # flat fading
        gains = gains[:, [0] * subcarriers]
    if dice.chance(0.1):  # identical users
        gains = gains[..., [0] * users]
    gains = dice.some(gains, dice.pick(1, 1, 1, 1, 1, 1, 1, 1, 0.7, 0.3) * dice.chance(0.99))
    efficiency = dice.pick(1, 0.35, dice.decades(-2, 0))
    amplifier_w, need_j = transmit_w / efficiency, circuit_w * length_s
    lumps_j = (circuit_w + amplifier_w) * length_s.mean() * rng.exponential(size=epochs)
    lumps_j = dice.some(lumps_j * dice.decades(-3, 2), 0.7)
    arrivals_j = dice.pick(lumps_j, lumps_j, lumps_j, lumps_j + need_j, need_j, 0 * need_j)
    above_w = circuit_w + amplifier_w * dice.decades(-4, 2)
    size_j = arrivals_j.max() or need_j.max()
    return {
        "cnr_per_w": gains,
        "durations_s": length_s,
        "arrivals_j": arrivals_j,
        "user_weights": dice.pick(np.ones(users), dice.decades(-3, 0, users)) * dice.decades(-2, 2),
        "subcarrier_bandwidth_hz": dice.decades(0, 7),
        "max_transmit_power_w": transmit_w,
        "max_grid_power_w": dice.pick(*[above_w] * 5, circuit_w, circuit_w * rng.random(), 0),
        "circuit_power_w": circuit_w,
        "amplifier_efficiency": efficiency,
        "battery_capacity_j": size_j * dice.pick(0, 1, *dice.decades(-2, 1, 2), 1e3, 1e6),
        "harvest_cost": dice.pick(1, 0.01, *dice.decades(-6, 2, 3)),
        "overflow": dice.pick(*["spill"] * 7, "forbid"),
        "min_bits": 0,
    }


def _site(dice, paper):
    rng, length_s = dice.rng, paper["durations_s"]
    load_w = (
        paper["circuit_power_w"] + paper["max_transmit_power_w"] / paper["amplifier_efficiency"]
    )
    epochs, objective = len(length_s), dice.pick("efficiency", "throughput", "energy")
    tariff = rng.choice([0, paper["harvest_cost"], 1, *dice.decades(-3, 2, 3)], epochs)
    harvest_w = dice.some(load_w * dice.decades(-3, 1, epochs), 0.7)
    features = {
        "steady_harvest_w": dice.pick(
            harvest_w, harvest_w, paper["circuit_power_w"] + 0 * length_s
        ),
        "leakage_per_s": dice.decades(-6, 1) / length_s.mean(),
        "final_energy_j": min(paper["battery_capacity_j"], paper["arrivals_j"].sum())
        * rng.random(),
        "max_grid_charge_w": load_w * dice.decades(-3, 1),
        "grid_cost": tariff,
        "grid_availability": rng.choice([0, rng.random(), 1, 1, 1, 1], epochs),
    }
    if paper["overflow"] == "spill":
        features["charge_efficiency"] = dice.pick(dice.decades(-2, 0), 1 - dice.decades(-6, -1))
        features["discharge_efficiency"] = dice.pick(dice.decades(-2, 0), 1 - dice.decades(-6, -1))
    if objective != "efficiency":
        features |= {"circuit_power_w": 0, "harvest_cost": 0}
    return {"objective": objective} | {k: x for k, x in features.items() if dice.chance(0.3)}


def _plant(dice, site):
    circuit_w = site["circuit_power_w"]
    load_w = circuit_w + site["max_transmit_power_w"] / site["amplifier_efficiency"]

    def power_w():
        steady_w = np.max(site.get("steady_harvest_w", 0))
        return dice.pick(0, circuit_w, steady_w, *load_w * dice.decades(-3, 1, 4))

    asleep = dice.pick(1, 1 - dice.decades(-6, -1), dice.decades(-4, 0), *dice.rng.random(3))
    if site.get("objective", "efficiency") != "efficiency":
        asleep *= dice.chance(0.7)
    costs = 0, 1, site["harvest_cost"], *dice.decades(-3, 2, 3)
    features = {
        "sleep_power_w": asleep * circuit_w,
        "max_generator_power_w": power_w(),
        "generator_cost": dice.pick(*costs),
        "max_discharge_w": power_w(),
        "wear_cost": dice.pick(*costs),
    }
    if site["overflow"] == "spill":
        features["max_charge_w"] = power_w()
    chances = dict.fromkeys(features, 0.4) | {"sleep_power_w": 0.7}
    return {key: value for key, value in features.items() if dice.chance(chances[key])}


def judge(seed):
    """The outcome, and the solution or the error. "Proved" means that NumPy repeats the proof."""
    try:
        solution = eh_cvx.solve(instance := draw(seed))
    except eh_cvx.InfeasibleError as error:
        return INFEASIBLE, error
    except eh_cvx.InputError as error:
        return REFUSED, error
    except eh_cvx.SolverError as error:
        return UNPROVED, error
    except Exception as error:
        return CRASH, error
    if solution.status != "optimal":
        return UNPROVED, solution
    bound = upper_bound(tangent_of(solution), solution.multipliers, solution.traffic_prices)
    report = assess(instance, solution.allocation, bound, 1e-8)
    size = max(abs(solution.bound), score_of(solution).least_scale)
    agrees = abs(report.value - solution.value) <= 1e-9 * size or bound == 0
    return PROVED if report.feasible and abs(report.gap) <= 1e-8 and agrees else WRONG, solution
