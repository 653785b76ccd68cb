"""A link's law in compiled code: its rate at a power, and its power and rate at a water height.

`law` is `Law.corners`, and rates are in nats. `gains` is a block's, (streams × users,
subcarriers), and `own` is one user's, (streams, subcarriers). All but Shannon's rate on one stream
is compiled when it is first used.
"""

import numpy as np
from numpy.typing import NDArray

from eh_cvx.jit import kernel, late_kernel, small_kernel, vector_kernel
from eh_cvx.jit.logarithm import log1p, log1p_sum
from eh_cvx.model.law import IS_CURVED, LEAST_GAIN, NATS, NO_TOP, SNR, START, WASTE_HEIGHT_W
from eh_cvx.model.links import LEAST_SHARE
from eh_cvx.model.values import Floats

Owners = NDArray[np.uint32]

_SATURATING_W = 1e90
"""A height that saturates every stream with a gain."""

_NOT_OWNED_W = 1e150
"""A 1/Γ that no height reaches."""


@small_kernel
def saturates(law: Floats) -> bool:
    """Whether a stream has a top rate."""
    return bool(law[len(law) - 1, SNR] < NO_TOP)


@small_kernel
def is_shannon(law: Floats, streams: int) -> bool:
    """Whether links with so many streams are the paper's."""
    return streams == 1 and not saturates(law)


# At a height


@small_kernel
def stream_at(law: Floats, height_w: float, inverse_w: float) -> tuple[float, float]:
    """(22): the power and the rate of a stream with this 1/Γ."""
    if law[0, IS_CURVED]:
        power_w = max(height_w - inverse_w, 0.0)
        if power_w < law[0, SNR] * inverse_w:
            return power_w, log1p(power_w / inverse_w)
        return law[0, SNR] * inverse_w, law[0, NATS]
    for n in range(len(law) - 1, -1, -1):
        if height_w > law[n, START] * inverse_w:
            return law[n, SNR] * inverse_w, law[n, NATS]
    return 0.0, 0.0


@small_kernel
def wasted_w(law: Floats, height_w: float) -> float:
    """What each link takes besides, where energy must be wasted."""
    return max(height_w - WASTE_HEIGHT_W, 0.0) if saturates(law) else 0.0


@small_kernel
def link_at(law: Floats, own: Floats, i: int, height_w: float) -> tuple[float, float]:
    """The power and the rate on subcarrier i."""
    total_w, total = wasted_w(law, height_w), 0.0
    for m in range(len(own)):
        power_w, nats = stream_at(law, height_w, 1.0 / max(own[m, i], LEAST_GAIN))
        total_w += power_w
        total += nats
    return total_w, total


@small_kernel
def user_at(
    law: Floats, gains: Floats, users: int, k: int, height_w: float, owners: Owners, snr: Floats
) -> tuple[float, float]:
    """The power and the rate on the subcarriers that user k owns. `snr` is scratch."""
    if not is_shannon(law, len(gains) // users):
        return _owned_at(law, gains, users, k, height_w, owners, snr)
    power_w = _shannon_at(gains[k], k, height_w, owners, snr)
    return power_w, log1p_sum(snr) if power_w > 0.0 else 0.0


@vector_kernel
def count_owned(owners: Owners, k: int) -> int:
    """The subcarriers of user k."""
    count = 0
    for i in range(len(owners)):
        count += owners[i] == np.uint32(k)
    return count


@vector_kernel
def _shannon_at(gains: Floats, k: int, height_w: float, owners: Owners, snr: Floats) -> float:
    total_w = 0.0
    for i in range(len(owners)):
        depth_w = max(height_w - 1.0 / max(gains[i], LEAST_GAIN), 0.0)
        power_w = depth_w if owners[i] == np.uint32(k) else 0.0
        snr[i] = gains[i] * power_w
        total_w += power_w
    return total_w


@late_kernel
def _owned_at(
    law: Floats, gains: Floats, users: int, k: int, height_w: float, owners: Owners, spare: Floats
) -> tuple[float, float]:
    owned = count_owned(owners, k)
    total_w, total = owned * wasted_w(law, height_w), 0.0
    for row in range(k, len(gains), users):
        own = gains[row]
        for i in range(len(owners)):
            inverse_w = 1.0 / max(own[i], LEAST_GAIN)
            spare[i] = inverse_w if owners[i] == np.uint32(k) else _NOT_OWNED_W
        if law[0, IS_CURVED]:
            total_w += _poured_w(law[0, SNR], height_w, own, spare)
            total += log1p_sum(spare)
        else:
            power_w, nats = corners_at(law, height_w, spare, owned)
            total_w, total = total_w + power_w, total + nats
    return total_w, total


@vector_kernel
def _poured_w(top_snr: float, height_w: float, gains: Floats, inverse_w: Floats) -> float:
    """The power of streams on the curve. Their SNRs take the place of their 1/Γ."""
    total_w = 0.0
    for i in range(len(gains)):
        power_w = min(max(height_w - inverse_w[i], 0.0), top_snr * inverse_w[i])
        inverse_w[i] = gains[i] * power_w
        total_w += power_w
    return total_w


@vector_kernel
def corners_at(law: Floats, height_w: float, inverse_w: Floats, links: int) -> tuple[float, float]:
    """`stream_at` under a table, summed over so many links' 1/Γ. Any other entries are huge."""
    total_w = total = above_w = above = 0.0
    for n in range(len(law) - 1, -1, -1):
        start, sum_w, count = law[n, START], 0.0, 0.0
        for i in range(len(inverse_w)):
            passed = height_w > start * inverse_w[i]
            sum_w += inverse_w[i] if passed else 0.0
            count += 1.0 if passed else 0.0
        total_w += law[n, SNR] * (sum_w - above_w)
        total += law[n, NATS] * (count - above)
        above_w, above = sum_w, count
        if count == links:
            break
    return total_w, total


@small_kernel
def add_links(
    law: Floats, gains: Floats, heights_w: Floats, owners: Owners, part: float, links: Floats
) -> None:
    """Add to `links`, (2, users, subcarriers), the shares and powers of a part of the time."""
    if not is_shannon(law, len(gains) // len(heights_w)):
        _add_links(law, gains, heights_w, owners, part, links)
        return
    for i in range(len(owners)):
        k = owners[i]
        depth_w = heights_w[k] - 1.0 / max(gains[k, i], LEAST_GAIN)
        if depth_w > 0.0:
            links[0, k, i] += part
            links[1, k, i] += part * depth_w


@late_kernel
def _add_links(
    law: Floats, gains: Floats, heights_w: Floats, owners: Owners, part: float, links: Floats
) -> None:
    for i in range(len(owners)):
        k = np.int64(owners[i])
        power_w = link_at(law, gains[k :: len(heights_w)], i, heights_w[k])[0]
        if power_w > 0.0:
            links[0, k, i] += part
            links[1, k, i] += part * power_w


# At a power


@small_kernel
def user_nats(
    law: Floats, gains: Floats, k: int, links: Floats, used: slice, scale: float
) -> float:
    """Σ s·r(P̃/s) of (15) on some subcarriers of user k, at `scale` times the powers of `links`."""
    users, share, power_w = links.shape[1], links[0, k, used], links[1, k, used]
    if is_shannon(law, len(gains) // users):
        return _shannon_nats(gains[k, used], share, power_w, scale)
    return _shared_nats(law, gains[k::users, used], share, power_w, scale)


@vector_kernel
def _shannon_nats(gains: Floats, share: Floats, power_w: Floats, scale: float) -> float:
    nats = 0.0
    for i in range(len(gains)):
        nats += share[i] * log1p(gains[i] * scale * power_w[i] / max(share[i], LEAST_SHARE))
    return nats


@late_kernel
def _shared_nats(law: Floats, own: Floats, share: Floats, power_w: Floats, scale: float) -> float:
    nats = 0.0
    for i in range(len(share)):
        if share[i] > LEAST_SHARE and power_w[i] > 0.0:
            held_w = scale * power_w[i] / share[i]
            if len(own) == 1:
                nats += share[i] * _stream_nats(law, own[0, i] * held_w)
            elif law[0, IS_CURVED]:
                nats += share[i] * _split_along_curve(law, own, i, held_w)
            else:
                nats += share[i] * _split_among_corners(law, own, i, held_w)
    return nats


@small_kernel
def _stream_nats(law: Floats, snr: float) -> float:
    """f(x)."""
    for n in range(len(law) - 1, -1, -1):
        if snr >= law[n, SNR]:
            beyond = (snr - law[n, SNR]) / law[n + 1, START] if n + 1 < len(law) else 0.0
            return float(law[n, NATS] + beyond)
    return log1p(snr) if law[0, IS_CURVED] else float(snr / law[0, START])


@kernel
def _split_along_curve(law: Floats, own: Floats, i: int, power_w: float) -> float:
    """r(P) by water-filling, from the last height below it at which a stream starts or is full."""
    top, last, left_w, rising = law[0, SNR], (0.0, 0.0), 0.0, 0
    for m in range(len(own)):
        inverse_w = 1.0 / max(own[m, i], LEAST_GAIN)
        for kink in ((inverse_w, 0.0), (inverse_w, top)):
            spent_w, count = 0.0, 0
            for n in range(len(own)):
                snr = _snr_beside(kink, own[n, i])
                spent_w += min(max(snr, 0.0), top) / max(own[n, i], LEAST_GAIN)
                count += 1 if snr >= 0.0 and snr < top else 0
            if spent_w <= power_w and kink[0] * (1.0 + kink[1]) >= last[0] * (1.0 + last[1]):
                last, left_w, rising = kink, power_w - spent_w, count
    nats = 0.0
    for n in range(len(own)):
        snr = _snr_beside(last, own[n, i])
        if snr >= 0.0:
            nats += _stream_nats(law, snr + own[n, i] * left_w / max(rising, 1))
    return nats


@small_kernel
def _snr_beside(kink: tuple[float, float], gain: float) -> float:
    """A stream's SNR, unclipped, at the height where another of that 1/Γ has that SNR."""
    ratio = kink[0] / (1.0 / max(gain, LEAST_GAIN))
    return ratio - 1.0 + kink[1] * ratio


@kernel
def _split_among_corners(law: Floats, own: Floats, i: int, power_w: float) -> float:
    """r(P) is piecewise linear. At the height of a chord's slope lies a corner above it, if any."""
    low_w, low, (high_w, high) = 0.0, 0.0, link_at(law, own, i, _SATURATING_W)
    while power_w < high_w:
        height_w = (high_w - low_w) / (high - low)
        spent_w, nats = link_at(law, own, i, height_w)
        if not low_w < spent_w < high_w:
            return low + (power_w - low_w) / height_w
        if spent_w <= power_w:
            low_w, low = spent_w, nats
        else:
            high_w, high = spent_w, nats
    return high


@late_kernel
def keep_usable(law: Floats, gains: Floats, links: Floats, scale: float) -> float:
    """Cut each power of `links` to what saturates its link at `scale`, and return their sum."""
    total_w, users = 0.0, links.shape[1]
    for k in range(users):
        for i in range(links.shape[2]):
            if links[1, k, i] > 0.0:
                usable_w = links[0, k, i] * link_at(law, gains[k::users], i, _SATURATING_W)[0]
                links[1, k, i] = min(links[1, k, i], usable_w / scale)
                total_w += links[1, k, i]
    return total_w
