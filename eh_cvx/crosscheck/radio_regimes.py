"""The recipes for a real radio: a cap, a table and streams."""

import numpy as np
from numpy.random import Generator

from eh_cvx.crosscheck.fair_regimes import fair
from eh_cvx.crosscheck.paper_regimes import PAPER, Recipe, in_turn, user_min_rates, weighted
from eh_cvx.crosscheck.site_regimes import PLANT, SITE
from eh_cvx.model.gains import stream_gains
from eh_cvx.model.instance import Instance


def _at_snr(x: Instance, rng: Generator, least_db: float, most_db: float) -> Instance:
    """With about that SNR on each subcarrier's best link, at P_max spread evenly."""
    snr = np.median(x.cnr_per_w.max(axis=2)) * x.max_transmit_power_w / x.shape[1]
    gains = x.cnr_per_w / snr * 10 ** (rng.uniform(least_db, most_db) / 10)
    return x.replace(cnr_per_w=gains, min_bits=0)


def _capped(x: Instance, rng: Generator) -> Instance:
    """The cap holds some links, and not others."""
    return _at_snr(x, rng, 22, 28).replace(max_bits_per_hz=rng.uniform(3.5, 6))


def _lte(x: Instance, rng: Generator) -> Instance:
    return _at_snr(x, rng, 8, 22).replace(mcs="lte")


def _table(x: Instance, rng: Generator) -> Instance:
    """A few modes in any order, of which some lie under the envelope."""
    decibels = rng.uniform(-5, 25, rng.integers(1, 7))
    bits = np.log2(1 + 10 ** (decibels / 10)) * rng.uniform(0.5, 0.95, len(decibels))
    return _at_snr(x, rng, 8, 25).replace(mcs=np.column_stack((decibels, bits)))


def _in_streams(x: Instance, rng: Generator) -> Instance:
    """Each link's gain is spread as the eigenmodes of a random matrix are."""
    real, imaginary = rng.normal(size=(2, *x.shape, rng.integers(2, 4), 3))
    parts = stream_gains(real + 1j * imaginary)
    return x.replace(cnr_per_w=x.cnr_per_w[..., None] * parts / parts.sum(axis=3, keepdims=True))


def _streams(x: Instance, rng: Generator) -> Instance:
    return _in_streams(_at_snr(x, rng, 10, 40), rng)


def any_radio(x: Instance, rng: Generator) -> Instance:
    """A cap or a table, with or without streams."""
    x = (_capped, _lte, _table)[rng.integers(3)](x, rng)
    return _in_streams(x, rng) if rng.random() < 0.5 else x


RADIO: dict[str, Recipe] = {
    "cap": _capped,
    "cap_on_every_link": lambda x, rng: x.replace(max_bits_per_hz=rng.uniform(1, 4), min_bits=0),
    "cap_weighted": in_turn(_capped, weighted),
    "lte": _lte,
    "table": _table,
    "table_weighted": in_turn(_table, weighted),
    "table_small_battery": in_turn(PAPER["small_battery"], _lte),
    "streams": _streams,
    "streams_weighted": in_turn(_streams, weighted),
    "streams_cap": in_turn(_capped, _in_streams),
    "streams_table": in_turn(_lte, _in_streams),
}
"""The paper's constraints and objective."""

RADIO_SITE: dict[str, Recipe] = {
    "radio_throughput": in_turn(any_radio, SITE["throughput"]),
    "radio_least_energy": in_turn(any_radio, SITE["least_energy"]),
    "radio_user_floors": in_turn(any_radio, user_min_rates),
    "radio_fair": fair(in_turn(any_radio, weighted)),
    "radio_sleep_traffic": in_turn(any_radio, PLANT["sleep_traffic_weighted"]),
    "radio_mixed": in_turn(any_radio, PLANT["mixed_plant"]),
}
"""With the other keys."""
