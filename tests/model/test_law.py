"""A link's law, the tables, and the streams' axis."""

import pickle

import numpy as np
import pandas as pd
import pytest
from regimes import SMALL
from scipy.optimize import minimize_scalar

import eh_cvx
from eh_cvx.model.gains import stream_gains
from eh_cvx.model.law import SHANNON, SNR, Curve, Modes
from eh_cvx.model.mcs import LTE

LAWS = {"shannon": SHANNON, "cap": Curve(3.0), "lte": Modes(LTE), "one": Modes(((5.0, 1.5),))}
X = SMALL.draw(0)


def test_the_envelope_of_lte_leaves_out_five_modes():
    used = np.isin(10 ** (np.array(LTE)[:, 0] / 10), Modes(LTE[::-1]).corners[:, SNR])
    assert (np.flatnonzero(~used) + 1).tolist() == [1, 2, 3, 7, 10]


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_two_streams_split_their_power_at_the_best(law):
    rng = np.random.default_rng(0)
    gains, powers_w = 10 ** rng.uniform(-1, 2, (2, 60)), 10 ** rng.uniform(-2, 2, 60)
    gains[1, :5], gains[1, 5:10] = 0, gains[0, 5:10]

    def best(own, power_w):
        def loss(part):
            return -law.stream_nats(own * power_w * np.array([part, 1 - part])).sum()

        found = minimize_scalar(loss, bounds=(0, 1), method="bounded", options={"xatol": 1e-12})
        return -min(found.fun, loss(0), loss(1))

    expected = [best(*link) for link in zip(gains.T, powers_w, strict=True)]
    assert law.nats(gains, powers_w) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("streams", [1, 3])
@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_a_height_takes_the_power_that_pays_best(law, streams):
    gains = 10 ** np.random.default_rng(1).uniform(-1, 2, (streams, 50))
    benefit, power_w = law.benefits(gains, 2.0, 0.7)
    assert benefit == pytest.approx(2 * law.nats(gains, power_w) - power_w / 0.7, abs=1e-12)
    assert law.filled_w(gains, np.full(50, 1.4)) == pytest.approx(power_w)
    for other_w in np.geomspace(1e-3, 10, 40):
        assert (2 * law.nats(gains, np.full(50, other_w)) - other_w / 0.7 <= benefit + 1e-12).all()


@pytest.mark.parametrize("shape", [(2, 2), (2, 5), (4, 2), (1, 3), (3, 4)])
def test_streams_are_the_squared_singular_values(shape):
    real, imaginary = np.random.default_rng(2).normal(size=(2, 30, *shape))
    matrices = real + 1j * imaginary
    matrices[0], matrices[1, 0] = 0, 1e-6 * matrices[1, -1]
    expected = np.linalg.svd(matrices, compute_uv=False) ** 2
    assert stream_gains(matrices) == pytest.approx(expected, rel=1e-9, abs=1e-25)


def test_two_by_two_has_the_known_means():
    one = eh_cvx.Scenario(duration_s=1000, subcarriers=2, users=1, harvest_rate_w=0).pin(0)
    mean = one.replace(fading="none").draw().cnr_per_w.mean()
    gains = one.replace(tx_antennas=2, rx_antennas=2).draw().cnr_per_w
    assert gains.mean(axis=(0, 1, 2)) / mean == pytest.approx([3.5, 0.5], rel=0.04)
    assert one.replace(tx_antennas=4).draw().cnr_per_w.mean() / mean == pytest.approx(4, rel=0.03)
    still = one.replace(tx_antennas=3, rx_antennas=2, fading="none").draw().cnr_per_w
    assert still[0, 0, 0] / mean == pytest.approx([6, 0])


def test_a_gap_divides_drawn_and_given_gains():
    gapped = SMALL.replace(snr_gap_db=10)
    assert gapped.draw(0).cnr_per_w == pytest.approx(X.cnr_per_w / 10)
    assert gapped.with_channel(np.ones((3, 2, 2, 2))).cnr_per_w == pytest.approx(0.1)


@pytest.mark.parametrize(
    "table",
    [
        "0=0.5, 10=3",
        "0=0.5;10=3",
        "[[0, 0.5], [10, 3]]",
        np.array([[0, 0.5], [10, 3]]),
        pd.DataFrame({"dB": [0, 10], "bits": [0.5, 3]}),
    ],
)
def test_the_forms_of_a_table(table):
    assert X.replace(mcs=table).mcs == SMALL.replace(mcs=table).mcs == ((0, 0.5), (10, 3))


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"mcs": [[0, 0.5], [5]]}, r"mcs\[1\] is \[5\]"),
        ({"mcs": [[0, 0.5], [5, 0]]}, r"mcs\[1\].*bit/s/Hz from"),
        ({"mcs": [[np.nan, 1]]}, r"mcs\[0\].*SNR in dB"),
        ({"mcs": [[0, True]]}, r"mcs\[0\]"),
        ({"mcs": [row[::-1] for row in LTE]}, r"mcs\[0\].*SNR in dB first"),
        ({"mcs": [row[::-1] for row in LTE[4:]]}, "columns swapped"),
        ({"mcs": []}, 'give "lte"'),
        ({"mcs": "nr"}, 'give "lte"'),
        ({"mcs": "lte", "max_bits_per_hz": 5}, "keep one"),
        ({"max_bits_per_hz": 0}, "max_bits_per_hz is 0"),
    ],
)
def test_a_bad_table_or_cap_is_named(fields, words):
    for holder in (X, SMALL):
        with pytest.raises(eh_cvx.InputError, match=words):
            holder.replace(**fields)


def test_bad_shapes_and_antennas_are_named():
    with pytest.raises(eh_cvx.InputError, match="last axis holds 17 streams"):
        X.replace(cnr_per_w=np.ones((*X.shape, 17)))
    with pytest.raises(eh_cvx.InputError, match="users, streams"):
        X.replace(cnr_per_w=np.ones((*X.shape, 2, 2)))
    with pytest.raises(eh_cvx.InputError, match="32 streams"):
        SMALL.replace(tx_antennas=64, rx_antennas=32)
    with pytest.raises(eh_cvx.InputError, match="channel_error"):
        SMALL.replace(tx_antennas=2, channel_error=0.1)
    with pytest.raises(eh_cvx.InputError, match="leave the antennas out"):
        SMALL.replace(tx_antennas=2, rx_antennas=2).with_channel(np.ones((3, 2, 2)))


def test_the_streams_axis_stays_as_given():
    gains = np.random.default_rng(3).exponential(size=(*X.shape, 3))
    gains[1] = gains[0]
    x = X.replace(cnr_per_w=gains)
    assert x.shape == X.shape and np.array_equal(x.cnr_per_w, gains) and "3 streams" in repr(x)
    assert np.array_equal(x.window(1, 4, 0.0).cnr_per_w, gains[1:4])
    assert pickle.loads(pickle.dumps(x)) == x != X.replace(cnr_per_w=gains[..., ::-1])
    assert X.replace(cnr_per_w=X.cnr_per_w[..., None]) == X
