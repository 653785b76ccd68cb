import h5py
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
        ([[-90.0, -95]], "time,subcarrier", {}, 'unit="dB"'),
        ([[1j, 2]], "time,subcarrier", {"unit": "dB"}, "complex"),
        ([[1, 2]], "time,subcarrier", {"unit": "dBm"}, "'dB'"),
        ([[1, np.nan]], "time,subcarrier", {}, "finite"),
        ([[1, 2]], "time,subcarier", {}, "'subcarrier'"),
    ],
)
def test_bad_channels(values, axes, options, words):
    with pytest.raises(eh_cvx.InputError, match=words):
        channel_gains(values, axes, noise_w=1, **options)


@pytest.mark.parametrize(
    ("values", "words", "advice", "gains"),
    [
        ([[61.0, 50, 70]], 'unit="dB"', {"unit": "dB"}, [10**6.1, 1e5, 1e7]),
        ([[61.0, 55, 64]], 'unit="linear"', {"unit": "linear"}, [61, 55, 64]),
        ([[-90, -80]], "negative", {"unit": "db"}, [1e-9, 1e-8]),
        ([[1.0, 9], [0, 0]], "1 of 2 blocks.*drop_empty", {"drop_empty": True}, [1, 9]),
        ([[1.0, 9], [0, 0]], "confirm", {"confirm": True}, [1, 9, 0, 0]),
        ([[1.0] * 30 + [1e4]], r"\[30\]", {"select": {"subcarrier": slice(30)}}, [1] * 30),
    ],
)
def test_a_doubtful_channel_is_refused_with_advice_that_works(values, words, advice, gains):
    with pytest.raises(eh_cvx.InputError, match=words):
        channel_gains(values, "time,subcarrier", noise_w=1)
    found = channel_gains(values, "time,subcarrier", noise_w=1, **advice)
    assert found.ravel() == pytest.approx(gains, rel=1e-12, abs=0)


@pytest.mark.parametrize("means_db", [[40, 40], [20, 70], [60, 61]])
def test_rayleigh_fading_is_told_from_its_decibels(means_db):
    fading = np.random.default_rng(0).exponential(size=(20, 64, 2)).clip(0.011)
    linear = fading * 10 ** (np.array(means_db) / 10)
    for gains in (linear, 10 * fading):
        assert (channel_gains(gains, "time,subcarrier,user", noise_w=1) == gains).all()
    with pytest.raises(eh_cvx.InputError, match="may be in dB"):
        channel_gains(10 * np.log10(linear), "time,subcarrier,user", noise_w=1)


H = SIONNA[0, :, 0, 0, :, 0].transpose(1, 2, 0)  # (4, 8, 3)


def cells(*items):
    found = np.empty((1, len(items)), object)
    for n, item in enumerate(items):
        found[0, n] = item
    return found


def assert_reads_h(path, **options):
    gains = channel_gains(path, "time,subcarrier,user", noise_w=1, **options)
    np.testing.assert_allclose(gains, np.abs(H) ** 2)


def test_sionna_rt_has_six_axes():
    options = {"noise_w": 1, "select": {"tx": 0}, "sum_antennas": True}
    expected = channel_gains(SIONNA[:1], "sionna", **options)
    for paths in (SIONNA[0], (SIONNA[0].real, SIONNA[0].imag)):
        np.testing.assert_array_equal(channel_gains(paths, "sionna", **options), expected)


@pytest.mark.parametrize(
    "variables",
    [
        {"H": H, "about": {"freqs": np.ones(8)}, "names": cells("a", 2)},
        {"freqs": np.ones(8), "run": {"deep": {"H": H}}, "note": "x"},
    ],
    ids=["beside others", "in a struct"],
)
def test_the_array_is_found_in_a_mat_file(tmp_path, variables):
    savemat(tmp_path / "h.mat", variables)
    assert_reads_h(tmp_path / "h.mat")


def test_two_arrays_that_could_be_the_channel_need_a_key(tmp_path):
    savemat(tmp_path / "h.mat", {"estimate": 2 * H, "truth": {"H": H}})
    with pytest.raises(eh_cvx.InputError, match="name one with key"):
        assert_reads_h(tmp_path / "h.mat")
    assert_reads_h(tmp_path / "h.mat", key="truth.H")


@pytest.mark.parametrize("as_struct", [False, True])
@pytest.mark.parametrize(("axis", "name"), [(0, "time"), (1, "subcarrier"), (2, "user")])
def test_the_elements_of_cells_stand_for_the_axis_that_is_named(tmp_path, axis, name, as_struct):
    parts = np.moveaxis(H, axis, 0)
    stack = np.array([(h,) for h in parts], [("H", "O")]) if as_struct else cells(*parts)
    savemat(tmp_path / "h.mat", {"c": stack})
    with pytest.raises(eh_cvx.InputError, match=f"{len(parts)} elements.*cell_axis"):
        assert_reads_h(tmp_path / "h.mat")
    assert_reads_h(tmp_path / "h.mat", cell_axis=name)


def test_cells_of_vectors(tmp_path):
    savemat(tmp_path / "h.mat", {"c": cells(*H[0].T)})
    gains = channel_gains(tmp_path / "h.mat", "user,subcarrier", noise_w=1, cell_axis="user")
    np.testing.assert_allclose(gains[0], np.abs(H[0]) ** 2)


def test_what_is_in_the_way_is_named(tmp_path):
    savemat(tmp_path / "h.mat", {"c": cells(H, H[:2]), "note": "x"})
    with pytest.raises(eh_cvx.InputError, match="c is a cell array whose elements"):
        assert_reads_h(tmp_path / "h.mat")


def test_hdf5_is_transposed_only_if_matlab_wrote_it(tmp_path):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["run/plain"], file["run/note"], file["theirs"] = H, "text", H.T
        file["theirs"].attrs["MATLAB_class"] = "double"
        parts = [file.create_dataset(f"#refs#/{n}", data=h).ref for n, h in enumerate(H.T)]
        file["cells"] = np.array(parts, h5py.ref_dtype)[:, None]
    for key in ("run.plain", "plain", "theirs"):
        assert_reads_h(tmp_path / "h.h5", key=key)
    assert_reads_h(tmp_path / "h.h5", key="cells", cell_axis="user")


def test_antenna_axes_become_streams():
    real, imaginary = np.random.default_rng(0).normal(size=(2, 2, 3, 2, 1, 4, 5, 6))
    sionna = (real + 1j * imaginary) * 1e-90
    matrices = sionna[:, :, :, 0].transpose(0, 4, 5, 1, 2, 3).reshape(10, 6, 3, 2, 4) * 1e90
    expected = np.linalg.svd(matrices, compute_uv=False) ** 2
    gains = eh_cvx.channel_gains(sionna, "sionna", mean_snr_db=0, transmit_power_w=6, streams=True)
    assert gains == pytest.approx(expected / np.mean(np.abs(matrices) ** 2))
    assert eh_cvx.Scenario().with_channel(gains).cnr_per_w.shape[1:] == (6, 3, 2)
    one_end = {"select": {"rx_antenna": 0}, "mean_snr_db": 0}
    beam = eh_cvx.channel_gains(sionna, "sionna", streams=True, **one_end)
    assert beam == pytest.approx(
        4 * eh_cvx.channel_gains(sionna, "sionna", sum_antennas=True, **one_end)
    )


@pytest.mark.parametrize(
    ("values", "axes", "words"),
    [
        (np.ones((3, 2, 2)), "subcarrier,rx_antenna,tx_antenna", "no phases"),
        (np.ones((3, 2), complex), "subcarrier,user", "rx_antenna and tx_antenna"),
        (np.ones((3, 17, 20), complex), "subcarrier,rx_antenna,tx_antenna", "at most 16"),
    ],
)
def test_what_has_no_streams_is_refused(values, axes, words):
    with pytest.raises(eh_cvx.InputError, match=words):
        eh_cvx.channel_gains(values, axes, noise_w=1, streams=True)
