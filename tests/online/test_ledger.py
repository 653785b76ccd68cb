"""The ledger passes over idle subcarriers, and still counts every link."""

import numpy as np
import pytest

import eh_cvx

WIDE = eh_cvx.Scenario(users=3, subcarriers=75, duration_s=1, user_distances_m=[200, 210, 220])


@pytest.mark.parametrize("seed", range(4))
def test_scattered_links_are_delivered_and_averaged(seed):
    instance = WIDE.replace(harvest_rate_w=0).draw(seed)
    rng, orders = np.random.default_rng(seed), []

    def scattered(now):
        """A few links anywhere. Some have a share and no power, and some the reverse."""
        share, power_w = (rng.uniform(0, 0.3, (75, 3)) * (rng.random((75, 3)) < 0.02) for _ in "sp")
        both = rng.random((75, 3)) < 0.02
        share[both], power_w[both] = 0.25, 0.01
        orders.append((share, 0.1 * power_w))
        return eh_cvx.Decision(0.1 * power_w, share, review_after_s=0.07)

    run = eh_cvx.simulate(instance, scattered)
    frame, (share, power_w) = run.to_frame(), np.array(orders).swapaxes(0, 1)
    assert len(frame) == len(orders) == 15
    seconds = frame.duration_s.to_numpy()[:, None, None]
    snr = instance.cnr_per_w[frame.epoch] * power_w / np.maximum(share, 1e-200)
    bits = instance.subcarrier_bandwidth_hz * (seconds * share * np.log2(1 + snr)).sum(axis=(0, 1))
    assert run.user_bits == pytest.approx(bits, rel=1e-12)
    for found, asked in ((run.allocation.share, share), (run.allocation.power_w, power_w)):
        mean = (seconds * asked).reshape(5, 3, 75, 3).sum(axis=1) / 0.2
        assert found == pytest.approx(mean, rel=1e-12, abs=0)


def test_a_compiled_policy_starts_each_decision_from_no_links():
    instance, policy = WIDE.draw(1), eh_cvx.make_policy("myopic", WIDE)
    stepped = eh_cvx.simulate(instance, lambda now: policy(now))
    assert stepped.user_bits.all()
    assert stepped.allocation == eh_cvx.simulate(instance, policy).allocation
