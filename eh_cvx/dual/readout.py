"""The allocation and the multipliers at which the barrier method stands."""

import numpy as np

from eh_cvx.dual.barrier import Barrier
from eh_cvx.energy.cheapest import directed
from eh_cvx.energy.draws import load_at_w, table, with_the_rest
from eh_cvx.model.instance import bits_per_nat
from eh_cvx.model.links import ENTRY, UsedLinks
from eh_cvx.model.multipliers import Multipliers
from eh_cvx.model.values import Floats
from eh_cvx.results.allocation import Allocation, compact_allocation
from eh_cvx.results.queues import due_by

_DUST, _LINK_DUST = 1e-11, 1e-9
"""A draw below that part of the load is none. So is a link below that part of a usual one."""


def allocation_of(barrier: Barrier) -> Allocation:
    """Without the dust: the method keeps every share and draw above zero."""
    rows, x = barrier.rows, barrier.rows.instance
    (epochs, _, users), awake = x.shape, barrier.awake.clip(max=1.0)
    share, with_dust_w, nats = barrier.links.allocated()
    power_w = with_dust_w * _are_used(barrier, nats)
    dust_w = _DUST * load_at_w(x, awake, power_w.sum(axis=(1, 2))).max()
    if x.overflow == "forbid":  # energy that must be wasted needs somewhere to go
        wasted_w = barrier.surpluses[rows.power_rows] / x.durations_s
        wasted_w += (with_dust_w - power_w).sum(axis=(1, 2))
        power_w[np.arange(epochs), 0, share[:, 0].argmax(axis=1)] += wasted_w * (wasted_w > dust_w)
    load_w, sources = load_at_w(x, awake, power_w.sum(axis=(1, 2))), table(x)
    flows_w = directed(sources, epochs)[1] * barrier.variables[rows.tranches] / x.durations_s
    battery_w = flows_w[: len(sources.battery)].sum(axis=0)
    is_alone = flows_w[len(sources.battery) :].sum(axis=0) < dust_w
    battery_w = np.where(is_alone, load_w, battery_w * (abs(battery_w) > dust_w))

    epoch, subcarrier, _ = used = np.nonzero(power_w)
    entries = np.empty(len(epoch), ENTRY)
    entries["link"] = subcarrier * users + barrier.links.user[used]
    entries["share"], entries["power_w"] = share[used], power_w[used]
    entries = entries[np.lexsort((entries["link"], epoch))]
    links = UsedLinks(x.shape, epoch.searchsorted(np.arange(epochs + 1)), entries)
    return compact_allocation(links, np.array((*with_the_rest(x, load_w, battery_w), awake)))


def _are_used(barrier: Barrier, nats: Floats) -> Floats:
    """A usual link is an even part of the least that hangs on its bits: a demand, or U."""
    rows, x, user = barrier.rows, barrier.rows.instance, barrier.links.user
    nats = nats * x.durations_s[:, None, None]
    own = np.bincount(user.ravel(), nats.ravel(), x.shape[2])
    is_needed = (x.user_min_bits > 0) | rows.is_fair
    whole = np.where(is_needed, own, min(own.sum(), x.user_weights @ own / x.user_weights.max()))
    owed = np.where(rows.due_by > 0, rows.due_by, np.inf)
    least = np.minimum(np.minimum.accumulate(owed[::-1])[::-1], whole) + np.zeros(x.shape[::2])
    traffic = np.where(x.epoch_min_bits > 0, x.epoch_min_bits / bits_per_nat(x), np.inf)
    usual = np.minimum(least / x.shape[0], traffic[:, None]) / x.shape[1]
    return np.asarray(nats > _LINK_DUST * usual[np.arange(x.shape[0])[:, None, None], user])


def multipliers_of(barrier: Barrier) -> Multipliers:
    """With queues. The weights are carried as they are: under a light load they are far below α."""
    rows, x, prices = barrier.rows, barrier.rows.instance, barrier.prices
    rates = np.zeros(len(rows.is_owed))
    rates[rows.is_owed] = prices[rows.rate_rows]
    own = barrier.fair.weights(prices) if barrier.fair else rows.reward[rows.ahead[-1]]
    worth = prices[rows.weight_rows]
    worth[:, rows.queued_users] += prices[rows.queue_rows]
    on_time = np.maximum(-np.diff(worth, axis=0, append=[own + rates[:-1] + rates[-1]]), 0.0)
    on_time[due_by(x) == 0] = 0.0
    # Where nothing can be stored the battery's row has no price, and a high one costs nothing.
    high = 2 * abs(prices[rows.load_rows]) / x.charge_efficiency
    battery = np.where(rows.stays_empty, high, prices[rows.battery_rows]) * bits_per_nat(x)
    levels_w, weights = 1 / prices[rows.power_rows], prices[rows.weight_rows]
    return Multipliers(barrier.q, battery, levels_w, rates[-1], rates[:-1], weights, on_time)
