"""What an allocation asks of the radio: its bit/s/Hz, and how many links run at the top rate."""

import numpy as np

from eh_cvx.model.instance import Instance
from eh_cvx.model.law import law_of
from eh_cvx.model.values import Floats
from eh_cvx.results.allocation import Allocation, mean_by_user

_AT_THE_TOP = 1 - 1e-5
"""A conic solver leaves a saturated link about this near its top rate."""


def bits_per_hz(instance: Instance, bits: Floats | float, seconds: Floats | float) -> Floats:
    """The spectral efficiency of the whole band, with its idle subcarriers and its time asleep."""
    return np.asarray(bits / (seconds * instance.subcarrier_bandwidth_hz * instance.shape[1]))


def links_at_top(instance: Instance, allocation: Allocation) -> tuple[Floats, Floats]:
    """By epoch, the shares of the links with every stream at the top rate, and of all in use."""
    law = law_of(instance)

    def is_used(gains: Floats, power_w: Floats) -> Floats:
        return np.where(gains.any(axis=0) & (power_w > 0), 1.0, 0.0)

    def is_at_top(gains: Floats, power_w: Floats) -> Floats:
        top = law.top_nats * np.count_nonzero(gains, axis=0)
        return np.where(law.nats(gains, power_w) >= _AT_THE_TOP * top, is_used(gains, power_w), 0.0)

    at_top, used = (mean_by_user(instance, allocation, f).sum(axis=1) for f in (is_at_top, is_used))
    return at_top, used


def radio_facts(x: Instance, allocation: Allocation, user_bits: Floats) -> list[tuple[str, str]]:
    """For a summary. Withheld bits give none."""
    if not np.isfinite(mean := bits_per_hz(x, user_bits.sum(), x.durations_s.sum())):
        return []
    facts = [("mean rate", f"{mean:.4g} bit/s/Hz")]
    if law_of(x).saturates:
        at_top, used = (x.durations_s @ part for part in links_at_top(x, allocation))
        facts.append(("at the top rate", f"{at_top / (used or 1.0):.1%} of the links in use"))
    return facts
