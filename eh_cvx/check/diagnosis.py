"""Why an allocation is not optimal, in the terms of the KKT conditions of docs/derivation.md.

The allocation is judged by its own water levels, from the inside out: the powers and users of
each epoch, the sources of each load, and then the levels from epoch to epoch.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from eh_cvx.check.dual_function import price_of_energy
from eh_cvx.check.feasibility import BALANCE
from eh_cvx.check.levels import TIGHT, Margins
from eh_cvx.check.repair import without_waste
from eh_cvx.check.report import Report
from eh_cvx.energy.battery import battery_path
from eh_cvx.energy.draws import draws_of, joule_costs, load_at_w, waking_load_w
from eh_cvx.energy.sources import OUTSIDE
from eh_cvx.model.gains import fits_dense
from eh_cvx.model.instance import Instance, gains_at, grid_caps_w
from eh_cvx.model.law import law_of
from eh_cvx.model.queues import has_queues
from eh_cvx.model.station import fixed_q
from eh_cvx.model.values import Floats
from eh_cvx.results.added import Quantities
from eh_cvx.results.allocation import (
    Allocation,
    carried_bits,
    weighted_energy_j,
    with_cheapest_draws,
)
from eh_cvx.results.queues import queue_path
from eh_cvx.results.solution import Solution, found_multipliers, own_bits, tangent_of
from eh_cvx.results.utility import utility


class Finding(NamedTuple):
    """One fault. `kind` is the same for the same fault at another place."""

    kind: str
    text: str


@np.errstate(all="ignore")  # infinite levels and prices are meaningful here
def diagnose(
    allocation: Allocation, report: Report, best: Solution, weights: Floats, held: Quantities
) -> list[Finding]:
    """At least one finding. `weights` are the optimum's α + ρ + ρ_k, (epochs, 1, users).

    Nothing is said of the quantities that a variant `held`, where its own prices would count.
    """
    instance = best.instance
    if report.violated:
        return [_violation(instance, allocation, report, name) for name in report.violated]
    if not report.feasible:
        return [_beyond_the_bound(report)]
    if not fits_dense(instance.shape):
        text = "It is not optimal. For the reason, verify a shorter part: this has too many links."
        return [Finding("large", text)]
    if own_bits(report) is not None:  # the conditions below are those of the links' own law
        return [_against_the_optimum(allocation, best)]
    if has_queues(instance):  # its weights are the answer's own, so its levels cannot be judged
        return _with_queues(allocation, report, best)
    best_w = found_multipliers(best).water_level_w
    own_q = report.value / best.value if instance.objective == "efficiency" and best.value else 1.0
    epochs = _Epochs(instance, allocation, weights, held, best_w / max(own_q, 1e-100))
    losses = [epochs.uneven_levels(), epochs.wrong_user()]
    if epochs.law.saturates and not np.any(held.power_w):
        losses.append(epochs.beyond_saturation(best_w))
    if waking_load_w(instance) and not any(np.any(price) for price in held[:4]):
        losses.append(epochs.wrong_waking(sum(loss for loss, _ in losses)))
    free = not any(np.any(price) for price in held[2:]) and not epochs.all_held
    if free and fixed_q(instance) != 0:
        losses.append(_dear_sources(instance, allocation))
    short = abs(report.value / best.value - 1) if best.value else 1.0
    short = report.gap if instance.q is not None else short
    if instance.fairness and (unfair := _unfair(report, best, short)):
        return [unfair]
    losses = sorted((pair for pair in losses if pair[0] > 0.02 * short), reverse=True)
    found = [finding for _, finding in losses]
    if sum(loss for loss, _ in losses) < 0.9 * short:
        found += _slack_min_rates(report, best)
        if free:
            q = price_of_energy(instance, report.energy_efficiency)
            margins = Margins(instance, allocation, epochs.level_w, q)
            found += [Finding(*pair) for pair in margins.faults(0.1 * short)]
    return found or [_against_the_optimum(allocation, best)]


def _with_queues(allocation: Allocation, report: Report, best: Solution) -> list[Finding]:
    x, found = best.instance, []
    carried = carried_bits(x, allocation)
    path = queue_path(x, carried)
    if (padding := carried - path.sent_bits).sum() > 0.1 * report.gap * carried.sum():
        j, k = np.unravel_index(padding.argmax(), padding.shape)
        text = (
            f"The links of user {k} could carry {carried[j, k]:.6g} bits in epoch {j}, but only "
            f"{path.start_bits[j, k]:.6g} are queued. The rest is padding, and does not count."
        )
        found.append(Finding("padding", text))
    if fixed_q(x) != 0 and (dear := _dear_sources(x, allocation))[0] > 0.02 * report.gap:
        found.append(dear[1])
    if found:
        return found
    ahead = (path.sent_bits - best.sent_bits).cumsum(axis=0)
    j, k = np.unravel_index(abs(ahead).argmax(), ahead.shape)
    if abs(ahead[j, k]) <= TIGHT * path.sent_bits.sum():
        return [_against_the_optimum(allocation, best)]
    own, right = (bits[: j + 1, k].sum() for bits in (path.sent_bits, best.sent_bits))
    text = (
        f"By the end of epoch {j} user {k} is sent {own:.6g} bits, and at the optimum {right:.6g}."
    )
    return [Finding("schedule", text)]


def _unfair(report: Report, best: Solution, short: float) -> Finding | None:
    """U lies below its tangent unless the bits are in the optimum's proportions."""
    bits, slopes = report.user_bits, tangent_of(best).user_weights
    linear = float(slopes @ bits)
    if not (linear > 0 and 1 - utility(best.instance, bits) / linear > 0.5 * short):
        return None
    parts, best_parts = bits / bits.sum(), best.user_bits / best.user_bits.sum()
    k = int(np.argmax(slopes * (best_parts - parts)))
    return Finding(
        "unfair",
        f"The bits are not shared as fairness = {best.instance.fairness} asks: user {k} gets "
        f"{parts[k]:.2%} of them, and {best_parts[k]:.2%} at the optimum. Jain's index is "
        f"{report.jain_index:.4f}, against {best.jain_index:.4f}.",
    )


def _beyond_the_bound(report: Report) -> Finding:
    text = f"The value is {-report.gap:.1e} beyond the proved bound, so it is not feasible."
    name, worst = max(report.violations.items(), key=lambda pair: pair[1].relative)
    if worst.relative > 0:
        amount = f"{worst.amount:.4g} {worst.unit}".strip()
        text += f" It gains by passing a constraint slightly. The most is {name}, by {amount}."
    return Finding("beyond", text)


def _violation(instance: Instance, allocation: Allocation, report: Report, name: str) -> Finding:
    worst, path = report.violations[name], battery_path(instance, allocation.battery_draw_w)
    where = ", ".join(f"{axis} {n}" for axis, n in worst.where.items())
    j, amount = worst.where.get("epoch", 0), f"{worst.amount:.4g} {worst.unit}".strip()
    text = f"{name} ({worst.meaning}) is off by {amount}{f' at {where}' * bool(where)}."
    if name == "C1":
        text = f"C1: by the end of epoch {j}, {amount} more is drawn than the battery has held."
        if (spilled_j := path.spilled_j[: j + 1].sum()) >= worst.amount * (1 - TIGHT):
            text += f" {spilled_j:.4g} J had spilled, beyond its capacity."
        elif path.lost_j[: j + 1].sum() >= worst.amount * (1 - TIGHT):
            text += f" Its losses until then are {path.lost_j[: j + 1].sum():.4g} J."
        elif instance.arrivals_j[j + 1 :].any() or instance.steady_harvest_w[j + 1 :].any():
            text += " Energy is used before it arrives."
    if name == "C3":
        drawn_w, cap_w = allocation.grid_draw_w[j], grid_caps_w(instance)[j]
        text = f"C3: epoch {j} draws {drawn_w:.6g} W from the grid, above its cap of {cap_w:.6g} W."
    if name == "C4" and worst.meaning == BALANCE:
        supply_w = sum(draw_w[j] for draw_w in draws_of(allocation))
        load_w = load_at_w(instance, allocation.awake[j], allocation.transmit_power_w[j])
        circuit = "P_C" if instance.sleep_power_w is None else "P_S + τ·(P_C − P_S)"
        text = (
            f"C4: epoch {j} draws {supply_w:.6g} W, but its load, {circuit} + "
            f"ε·(transmit power), is {load_w:.6g} W."
        )
    if name == "C16":
        k = worst.where["user"]
        due = instance.data_due_bits[: j + 1, k].sum()
        text = f"C16: user {k} is due {due:.6g} bits by the end of epoch {j}, and lacks {amount}."
    return Finding(name, text)


class _Epochs:
    """Each epoch's own total power, water-filled again over its own shares. Losses are relative.

    Under a cap or a table a range of levels may spend it. The nearest to `likely_w` then stands.
    """

    def __init__(
        self,
        instance: Instance,
        allocation: Allocation,
        weights: Floats,
        held: Quantities,
        likely_w: Floats,
    ) -> None:
        self.instance, self.weights, self.held = instance, weights, held
        self.law, self.gains = law_of(instance), gains_at(instance)
        self.allocation, self.awake = allocation, allocation.awake
        self.share = np.where(allocation.share > 1e-12, allocation.share, 0.0)
        self.power_w = np.maximum(without_waste(instance, allocation).power_w, 0.0)
        prices = held.power_w + np.zeros(instance.shape)
        whole = (prices == prices[:, :1, :1]).all(axis=(1, 2), keepdims=True)
        self.free = (prices == 0) | whole  # a limit on an epoch's total leaves its split free
        self.all_held = bool((prices * whole).any())
        self.inverse_w = self.law.start / (weights * self.gains.max(axis=0))
        self.total_w = (self.power_w * self.free).sum(axis=(1, 2))
        slack = TIGHT * self.law.saturates
        self.ends_w = self._levels(self.total_w * (1 - slack))
        highest_w = self._levels(self.total_w * (1 + slack))[0] if slack else self.ends_w[0]
        is_silent = self.total_w <= TIGHT * self.power_w.sum(axis=(1, 2))
        unknown = (is_silent & ~self.free.all(axis=(1, 2))) | (self.ends_w[1] > 1e110)
        self.level_w = np.where(unknown, np.nan, np.clip(likely_w, self.ends_w[0], highest_w))
        self.nats = max(self._nats(self.power_w).sum(), 1e-200)

    def _refilled_w(self) -> Floats:
        """The best powers. Where the total lies within a jump, both its sides are mixed."""
        low_w, high_w = (
            self.share * self.free * self.law.benefits(self.gains, self.weights, level_w)[1]
            for level_w in self.ends_w[:, :, None, None]
        )
        lack_w, jump_w = self.total_w - low_w.sum(axis=(1, 2)), (high_w - low_w).sum(axis=(1, 2))
        part = np.clip(np.nan_to_num(lack_w / jump_w), 0.0, 1.0)[:, None, None]
        return np.where(self.free, low_w + part * (high_w - low_w), self.power_w)

    def _levels(self, total_w: Floats) -> Floats:
        """By epoch, a bracket on the level that spends it. In silence, where a link would begin."""
        links = np.nonzero(self.share * self.free)
        gains, weights = (
            self.gains[:, links[0], links[1], links[2]],
            (self.weights + 0 * self.share)[links],
        )

        def spends(level_w: Floats) -> Any:
            used_w = self.share[links] * self.law.benefits(gains, weights, level_w[links[0]])[1]
            return np.bincount(links[0], used_w, len(total_w)) >= total_w

        least = np.where(self.free, self.inverse_w, np.inf).min(axis=(1, 2))
        return _least_level(spends, least * (1 - TIGHT * self.law.saturates))

    def _link_levels(self, j: int) -> tuple[Floats, Floats]:
        """By link of an epoch: the levels at which its last watt is taken, and its next."""
        held_w, gains, weights = self.power_w[j] / self.share[j], self.gains[:, j], self.weights[j]
        if self.law.is_shannon(len(gains)):
            return (held_w / weights + self.inverse_w[j],) * 2

        def level_for(power_w: Floats) -> Floats:
            def spends(level_w: Floats) -> Any:
                return self.law.benefits(gains, weights, level_w)[1] > power_w

            return np.asarray(_least_level(spends, self.inverse_w[j] / 2)[1])

        return level_for(held_w * (1 - TIGHT)), level_for(held_w * (1 + TIGHT))

    def _nats(self, power_w: Floats) -> Floats:
        nats = self.law.nats(self.gains, power_w / np.maximum(self.share, 1e-12))
        by_epoch = (self.weights * self.share * nats).sum(axis=(1, 2))
        return np.asarray(by_epoch * self.instance.durations_s)

    def uneven_levels(self) -> tuple[float, Finding]:
        """(22): all links of an epoch fill to one level."""
        known = np.isfinite(self.level_w)
        gains = np.where(known, self._nats(self._refilled_w()) - self._nats(self.power_w), 0.0)
        wasted_w = (self.power_w * ((self.share == 0) | np.isinf(self.inverse_w))).sum(axis=(1, 2))
        j = int(gains.argmax())
        if wasted_w[j] > 0.01 * self.power_w[j].sum():
            text = f"Epoch {j} puts {wasted_w[j]:.4g} W on links with no share or no gain."
            return gains.sum() / self.nats, Finding("wasted", text)
        last_w, next_w = self._link_levels(j)
        holds = self.free[j] & (self.share[j] > 1e-4) & np.isfinite(last_w)
        powered = holds & (self.power_w[j] > TIGHT * self.power_w[j].max())
        ends = np.where(powered, last_w, 0).argmax(), np.where(holds, next_w, np.inf).argmin()
        high, low = (np.unravel_index(end, last_w.shape) for end in ends)
        is_shannon = self.law.is_shannon(len(self.gains))
        first, second = ("(P + 1/Γ)/weight is", "and")
        if not is_shannon:
            first, second = "the last watt needs a level of", "but one more would need only"
        text = (
            f"The water level differs between the subcarriers of epoch {j}: {first} "
            f"{last_w[high]:.4g} W on subcarrier {high[0]} (user {high[1]}), {second} "
            f"{next_w[low]:.4g} W on subcarrier {low[0]} (user {low[1]}). (22) makes them equal."
        )
        return gains.sum() / self.nats, Finding("uneven", text)

    def beyond_saturation(self, level_w: Floats) -> tuple[float, Finding]:
        """Power above a link's top rate brings nothing. A watt is worth 1 / `level_w` nats."""
        wasted_w = np.maximum(self.allocation.power_w, 0.0) - self.power_w
        lost = wasted_w * (self.instance.durations_s / level_w)[:, None, None]
        j, i, k = np.unravel_index(lost.argmax(), lost.shape)
        key = "mcs" if self.instance.mcs else "max_bits_per_hz"
        text = (
            f"Epoch {j} radiates {wasted_w[j].sum():.4g} W beyond the top rate of {key}: user {k} "
            f"has {self.allocation.power_w[j, i, k]:.4g} W on subcarrier {i}, and can use "
            f"{self.power_w[j, i, k]:.4g} W."
        )
        return lost.sum() / self.nats, Finding("saturated", text)

    def wrong_user(self) -> tuple[float, Finding]:
        """(24): each subcarrier goes to the largest marginal benefit."""
        level_w = np.nan_to_num(self.level_w)[:, None, None]
        benefits, _ = self.law.benefits(self.gains, self.weights, level_w)
        judged = (self.free & (self.held.share == 0)).all(axis=2)
        lost = (
            self.awake[:, None] * benefits.max(axis=2) - (self.share * benefits).sum(axis=2)
        ) * judged
        lost *= self.instance.durations_s[:, None]
        j, i = np.unravel_index(lost.argmax(), lost.shape)
        benefit, share = benefits[j, i], self.share[j, i]
        missed, unused = share * (benefit.max() - benefit), self.awake[j] - share.sum()
        if unused * benefit.max() > missed.max():
            text = f"{unused:.0%} of subcarrier {i} in epoch {j} is unused, though user"
            return lost.sum() / self.nats, Finding(
                "unused", f"{text} {benefit.argmax()} would gain."
            )
        text = (
            f"Subcarrier {i} of epoch {j} goes to the wrong user: user {missed.argmax()} has "
            f"{benefit[missed.argmax()] / max(benefit.max(), 1e-200):.3g} times the Q of user "
            f"{benefit.argmax()}, by (23)."
        )
        return lost.sum() / self.nats, Finding("user", text)

    def wrong_waking(self, explained: float) -> tuple[float, Finding]:
        """Glue pouring. The loss leaves out what is `explained` by the shares and levels."""
        awake, nats = best_waking(self.instance, self.allocation, self.weights)
        gains = nats - self._nats(self.power_w)
        j = int((gains * (abs(awake - self.awake) > 1e-3 * awake)).argmax())
        how = "less, at a higher" if awake[j] < self.awake[j] else "longer, at a lower"
        text = (
            f"Epoch {j} is awake for {self.awake[j]:.1%} of its time. The same load carries more "
            f"if it is awake {how} power: for {awake[j]:.1%}, by glue pouring."
        )
        return gains.sum() / self.nats - explained, Finding("awake", text)


def _least_level(is_enough: Callable[[Floats], Any], least_w: Floats) -> Floats:
    """Both ends of a closed bracket on the least level that is enough."""
    low, high = np.clip(least_w, 1e-100, 1e100), np.full(least_w.shape, 1e120)
    for _ in range(58):
        middle = np.sqrt(low * high)
        too_high = is_enough(middle)
        low, high = np.where(too_high, low, middle), np.where(too_high, middle, high)
    return np.array((low, high))


def _dear_sources(instance: Instance, allocation: Allocation) -> tuple[float, Finding]:
    """(25): the same loads could be supplied for less."""
    cheapest = with_cheapest_draws(instance, allocation)
    cost_j = max(weighted_energy_j(instance, allocation), 1e-200)
    loss = 1 - weighted_energy_j(instance, cheapest) / cost_j
    own_w, best_w = (np.array(draws_of(a)[1:]) for a in (allocation, cheapest))
    costs = joule_costs(instance)
    extra_j = (own_w - best_w) * instance.durations_s * (costs[1:] - costs[0])
    n, j = np.unravel_index(extra_j.argmax(), extra_j.shape)
    name, more_w = OUTSIDE[n], own_w[n] - best_w[n]
    if more_w[j] > 0 and (less_w := best_w[:, j] - own_w[:, j]).max() > more_w[j] / 2:
        text = f"The {name} is used in epoch {j}, where the {OUTSIDE[less_w.argmax()]} is cheaper."
        return loss, Finding("order", text)
    if more_w[j] < 0:
        text = f"The battery is used in epoch {j}, where the {name} is cheaper."
        return loss, Finding("battery", text)
    path, best = (battery_path(instance, a.battery_draw_w) for a in (allocation, cheapest))
    text, least_j = f"The {name} is used in epoch {j}", 0.01 * more_w[j] * instance.durations_s[j]
    if (spilled_j := path.spilled_j[j:] - best.spilled_j[j:]).sum() > least_j:
        where = j + spilled_j.argmax()
        return loss, Finding(
            "spills", f"{text}, while cheaper stored energy spills in epoch {where}."
        )
    if path.end_j[-1] - best.end_j[-1] > least_j:
        left = f"{path.end_j[-1]:.4g} J of cheaper stored energy is left at the end"
        return loss, Finding("left", f"{text}, while {left}.")
    draws = f"{own_w[n, j]:.4g} W. The cheapest supply of the same loads takes"
    return loss, Finding("timing", f"{text} for {draws} {best_w[n, j]:.4g} W there.")


def _slack_min_rates(report: Report, best: Solution) -> Iterator[Finding]:
    """A minimum rate with a positive multiplier holds with equality."""
    instance, prices = best.instance, found_multipliers(best)
    min_rates = [("C5", "min_bits", instance.min_bits, prices.rate_price, report.user_bits.sum())]
    for k, bits in enumerate(report.user_bits):
        owed = instance.user_min_bits[k], prices.user_rate_prices[k]
        min_rates.append(("C10", f"user_min_bits[{k}]", *owed, bits))
    least = 1e-6 * instance.user_weights.max() * (instance.objective != "energy")
    for name, key, asked, price, bits in min_rates:
        if asked > 0 and price > least and bits > asked * (1 + 1e-4):
            text = f"{name} is tight at the optimum, but {key} is passed by {bits / asked - 1:.2%}."
            yield Finding(f"slack {name}", text)
            return


def _against_the_optimum(allocation: Allocation, best: Solution) -> Finding:
    """The largest difference, where no single condition can be blamed."""
    own, right, length = allocation, best.allocation, best.instance.durations_s
    more_j = (own.transmit_power_w - right.transmit_power_w) * length
    moved_j = np.abs(own.power_w - right.power_w) * length[:, None, None]
    j, i, k = np.unravel_index(moved_j.argmax(), moved_j.shape)
    own_w, right_w = (np.array(draws_of(a)[1:]) for a in (own, right))
    drawn_j = np.abs(own_w - right_w) * length * best.instance.amplifier_efficiency
    if drawn_j.max() > 2 * moved_j.sum(axis=(1, 2)).max():
        n, j = np.unravel_index(drawn_j.argmax(), drawn_j.shape)
        what, pair = f"epoch {j} draws from the {OUTSIDE[n]}", (own_w[n, j], right_w[n, j])
    elif abs(more_j[j]) > moved_j[j, i, k]:
        what, pair = f"epoch {j} radiates", (own.transmit_power_w[j], right.transmit_power_w[j])
    else:
        what = f"user {k} gets on subcarrier {i} of epoch {j}"
        pair = own.power_w[j, i, k], right.power_w[j, i, k]
    text = "What {} is {:.6g} W, and at the optimum {:.6g} W.".format(what, *pair)
    return Finding("differs", text)


def best_waking(x: Instance, allocation: Allocation, weights: Floats) -> tuple[Floats, Floats]:
    """By epoch, the time awake that gets the most from the same load, and its weighted nats."""
    waking_w, cap_w = waking_load_w(x) * x.amplifier_efficiency, x.max_transmit_power_w
    demand_w = allocation.transmit_power_w + allocation.awake * waking_w
    low, high = np.full(len(demand_w), 1e-100), np.full(len(demand_w), 1e120)
    for _ in range(58):  # the least level at which waking pays and the load is spent, within P_max
        level_w = np.sqrt(low * high)
        benefits, powers_w = law_of(x).benefits(gains_at(x), weights, level_w[:, None, None])
        benefit = benefits.max(axis=2).sum(axis=1)
        power_w = np.take_along_axis(powers_w, benefits.argmax(axis=2)[..., None], 2).sum(
            axis=(1, 2)
        )
        is_enough = (benefit * level_w >= waking_w) & (power_w >= demand_w - waking_w)
        too_high = is_enough | (power_w >= cap_w)
        low, high = np.where(too_high, low, level_w), np.where(too_high, level_w, high)
    power_w = np.clip(np.maximum(power_w, demand_w - waking_w), 0.0, cap_w)
    awake = np.minimum(demand_w / (power_w + waking_w), 1.0)
    power_w = np.where(awake < 1, power_w, np.minimum(demand_w - waking_w, cap_w))
    return awake, awake * (benefit + power_w / level_w) * x.durations_s
