"""A link's law in compiled code, one user's subcarriers at a time. Rates are in nats."""

from eh_cvx.jit import small_kernel, vector_kernel
from eh_cvx.jit.logarithm import log1p
from eh_cvx.model.law import LEAST_GAIN
from eh_cvx.model.links import LEAST_SHARE
from eh_cvx.model.values import Floats


@small_kernel
def depth_w(height_w: float, gain: float) -> float:
    """(22) under Shannon's rate."""
    return max(height_w - 1.0 / max(gain, LEAST_GAIN), 0.0)


@vector_kernel
def user_nats(gains: Floats, share: Floats, power_w: Floats, scale: float) -> float:
    """Σ s·r(P̃/s) of (15), at `scale` times the powers."""
    nats = 0.0
    for i in range(len(gains)):
        nats += share[i] * log1p(gains[i] * scale * power_w[i] / max(share[i], LEAST_SHARE))
    return nats
