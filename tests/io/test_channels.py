import numpy as np
import pytest
from scipy.io import savemat

import eh_cvx
from eh_cvx import channel_gains

RNG = np.random.default_rng(0)
SIONNA = RNG.normal(size=(2, 3, 1, 2, 4, 5, 8)) + 1j * RNG.normal(size=(2, 3, 1, 2, 4, 5, 8))


def test_sionna_order():
    gains = channel_gains(SIONNA, "sionna", noise_w=0.5, select={"tx": 1}, sum_antennas=True)
    assert gains.shape == (10, 8, 3)
    assert gains[7, 6, 2] == pytest.approx((np.abs(SIONNA[1, 2, 0, 1, :, 2, 6]) ** 2).sum() / 0.5)
    instance = eh_cvx.Scenario(min_rate_bps=0).with_channel(gains)
    assert (
        instance.durations_s.sum() == pytest.approx(2)
        and eh_cvx.solve(instance).status == "optimal"
    )


def test_mean_snr_from_files(tmp_path):
    responses = SIONNA[0, :, 0, 0, 0, 0]
    savemat(tmp_path / "h.mat", {"h": responses, "other": np.ones(3)})
    np.save(tmp_path / "h.npy", np.abs(responses) ** 2)
    level = {"mean_snr_db": 20, "transmit_power_w": 4}
    gains = channel_gains(tmp_path / "h.mat", "user,subcarrier,time", key="h", **level)
    assert gains.shape == (1, 8, 3) and gains.mean() * 4 / 8 == pytest.approx(100)
    np.testing.assert_allclose(
        channel_gains(tmp_path / "h.npy", ["users", "subcarriers"], **level), gains
    )
    with pytest.raises(eh_cvx.InputError, match="key"):
        channel_gains(tmp_path / "h.mat", "user,subcarrier", **level)


@pytest.mark.parametrize(
    ("values", "axes", "options", "words"),
    [
        (SIONNA, "sionna", {}, "axis tx has length 2"),
        (SIONNA, "sionna", {"select": {"tx": 0}}, "sum_antennas"),
        (SIONNA, "sionna", {"select": {"tx": 2}}, "from 0 to 1"),
        (SIONNA, "time,subcarrier", {}, "shape"),
        (SIONNA, "sionna", {"mean_snr_db": 3}, "either"),
        ([[-90.0, -95]], "time,subcarrier", {}, "looks like dB"),
        ([[1, np.nan]], "time,subcarrier", {}, "finite"),
        ([[1, 2]], "time,subcarier", {}, "'subcarrier'"),
    ],
)
def test_bad_channels(values, axes, options, words):
    with pytest.raises(eh_cvx.InputError, match=words):
        channel_gains(values, axes, noise_w=1, **options)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([[61.0, 55, 64]], "looks like dB"),
        ([[1.0, 9], [0, 0]], "1 of 2 blocks"),
        ([[1.0] * 30 + [1e4]], r"\[30\]"),
    ],
)
def test_suspicious_channels(values, words):
    with pytest.warns(UserWarning, match=words):
        channel_gains(values, "time,subcarrier", noise_w=1)
