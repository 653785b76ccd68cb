import json

import h5py
import numpy as np
import pandas as pd
import pytest
from regimes import CASES, SMALL, case, draw
from scipy.io import savemat

import eh_cvx
from eh_cvx.io import documents, files
from eh_cvx.model.instance import stated_fields

every_suffix = pytest.mark.parametrize("suffix", ["json", "npz", "mat"])
INSTANCES = {
    "minimum rates": lambda: case("user_floors"),
    "one_user": lambda: case("single_user"),
    "forbid": lambda: case("overflow_forbidden"),
    "steady": lambda: draw("steady_harvest", 0),
    "one_epoch": lambda: SMALL.epoch_problem(np.ones((8, 3)), 1),
}


@every_suffix
@pytest.mark.parametrize("name", INSTANCES)
def test_round_trip_without_loss(tmp_path, name, suffix):
    instance, path = INSTANCES[name](), tmp_path / f"file.{suffix}"
    instance.save(path)
    assert eh_cvx.load_instance(path) == instance
    solution = eh_cvx.solve(instance)
    solution.save(path)
    loaded = eh_cvx.load_solution(path)
    for field in vars(loaded):
        np.testing.assert_equal(getattr(loaded, field), getattr(solution, field))
    assert eh_cvx.load_instance(path) == instance
    assert eh_cvx.load_allocation(path, instance) == solution.allocation


@every_suffix
def test_stored_version_1_files_still_open(suffix):
    solution = eh_cvx.load_solution(CASES.parent / "version_1" / f"solution.{suffix}")
    report = eh_cvx.verify(solution.instance, solution.allocation)
    assert report.feasible and report.energy_efficiency == pytest.approx(solution.energy_efficiency)


@pytest.mark.parametrize("vectors", ["row", "column"])
@pytest.mark.parametrize("struct", [False, True])
def test_matlab_shapes(tmp_path, vectors, struct):
    instance = case("single_user")
    values = stated_fields(instance) | {
        "cnr_per_w": instance.cnr_per_w[..., 0],
        "user_min_bits": [],
    }
    savemat(tmp_path / "x.mat", {"s": values} if struct else values, oned_as=vectors)
    assert eh_cvx.load_instance(tmp_path / "x.mat") == instance


def test_matlab_7_3(tmp_path):
    instance, path = case("overflow_forbidden"), tmp_path / "x.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        for key in stated_fields(instance):
            value = getattr(instance, key)
            text = isinstance(value, str)
            file[key] = np.atleast_2d(
                np.array([ord(c) for c in value], np.uint16) if text else value
            ).T
            file[key].attrs["MATLAB_class"] = np.bytes_("char" if text else "double")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    assert eh_cvx.load_instance(path) == instance


@pytest.mark.parametrize(("suffix", "first"), [("mat", 1), ("npz", 0)])
def test_an_allocation_as_a_user_and_a_power(tmp_path, suffix, first):
    instance, path = case("paper_like"), tmp_path / f"mine.{suffix}"
    power_w = eh_cvx.solve(instance).allocation.power_w
    values = {"user": power_w.argmax(axis=2) + first, "power_w": power_w.sum(axis=2)}
    documents.write_document(values, path)
    report = eh_cvx.verify(instance, eh_cvx.load_allocation(path, instance))
    assert report.feasible and abs(report.gap) < 1e-9
    documents.write_document(values | {"user": values["user"] + 3}, path)
    with pytest.raises(eh_cvx.InputError, match="first_user"):
        eh_cvx.load_allocation(path, instance)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_encodings(tmp_path, encoding):
    (tmp_path / "x.json").write_text(
        (CASES / "off_grid.json").read_text(encoding="utf-8"), encoding, newline="\r\n"
    )
    assert eh_cvx.load_instance(tmp_path / "x.json") == case("off_grid")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"[1]", "object"),
        (b'{"a": 1,}', "line 1"),
        (b'{"min_bits": 1, "min_bits": 2}', "twice"),
        (b"[" * 100_000, "nests"),
        (b'{"min_bits": ' + b"9" * 5000 + b"}", "digits"),
        (b"PK\x03\x04 cut short", "NumPy"),
        (b"MATLAB 5.0 cut short", "-v7"),
        (b"{}", "missing"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_broken_files(tmp_path, content, words):
    (tmp_path / "x.json").write_bytes(content)
    with pytest.raises(eh_cvx.InputError, match=words):
        eh_cvx.load_instance(tmp_path / "x.json")


def test_true_is_not_a_number(tmp_path):
    (tmp_path / "x.json").write_text(
        json.dumps(
            json.loads((CASES / "off_grid.json").read_text(encoding="utf-8"))
            | {"user_weights": [1, True, 1]}
        ),
        encoding="utf-8",
    )
    with pytest.raises(eh_cvx.InputError, match="user_weights"):
        eh_cvx.load_instance(tmp_path / "x.json")


def test_objects_are_never_unpickled(tmp_path):
    np.savez(tmp_path / "x.npz", cnr_per_w=np.array([{}], object))
    with pytest.raises(eh_cvx.InputError, match="never unpickled"):
        eh_cvx.load_instance(tmp_path / "x.npz")


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("x.json", eh_cvx.load_instance),
        ("x.csv", eh_cvx.read_harvest),
        ("x.toml", documents.read_toml),
    ],
)
def test_oversized_files(tmp_path, name, read):
    with (tmp_path / name).open("wb") as stream:
        stream.truncate(2 << 30)
    with pytest.raises(eh_cvx.InputError, match="limit"):
        read(tmp_path / name)


@pytest.mark.parametrize(
    "text", ["a = " + "[" * 5000, "a." * 5000 + "b = 1"], ids=["arrays", "keys"]
)
def test_deep_toml(tmp_path, text):
    (tmp_path / "x.toml").write_text(text, encoding="utf-8")
    with pytest.raises(eh_cvx.InputError, match="nests"):
        documents.read_toml(tmp_path / "x.toml")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "x.json"
    path.write_text("old", encoding="utf-8")
    with pytest.raises(eh_cvx.InputError, match="No space"), files.writing(path) as stream:
        stream.write(b"new")
        raise OSError(28, "No space left on device")
    assert path.read_text(encoding="utf-8") == "old" and list(tmp_path.iterdir()) == [path]


def test_text_in_a_csv_stays_text(tmp_path):
    files.write_csv(
        pd.DataFrame({"name": ["=1+1", "@x", "", "plain"], "value": [-1.0, 2, 3, 4]}),
        tmp_path / "x.csv",
    )
    assert (tmp_path / "x.csv").read_text(encoding="utf-8").splitlines()[1:] == [
        "'=1+1,-1.0",
        "'@x,2.0",
        ",3.0",
        "plain,4.0",
    ]


def test_large_json_is_written_in_parts(tmp_path, monkeypatch):
    instance = case("paper_like")
    instance.save(tmp_path / "whole.json")
    monkeypatch.setattr("eh_cvx.io.documents._JSON_PART", 5)
    instance.save(tmp_path / "parts.json")
    assert (tmp_path / "parts.json").read_text(encoding="utf-8") == (
        tmp_path / "whole.json"
    ).read_text(encoding="utf-8")
    monkeypatch.setattr("eh_cvx.io.documents.MAX_JSON_BYTES", 2000)
    with pytest.raises(eh_cvx.InputError, match="npz"):
        instance.save(tmp_path / "parts.json")
    assert (tmp_path / "parts.json").read_text(encoding="utf-8") == (
        tmp_path / "whole.json"
    ).read_text(encoding="utf-8")


@pytest.mark.parametrize("in_struct", [False, True])
def test_unrelated_matlab_variables_are_passed_over(tmp_path, in_struct):
    instance = case("paper_like")
    values = json.loads((CASES / "paper_like.json").read_text(encoding="utf-8"))
    others = {"author": "me", "setup": {"runs": 3}, "labels": np.array(["a", 2], object)}
    savemat(tmp_path / "x.mat", ({"s": values} if in_struct else values) | others)
    with pytest.warns(UserWarning, match="author, setup, labels"):
        assert eh_cvx.load_instance(tmp_path / "x.mat") == instance
    savemat(tmp_path / "x.mat", values | {"overflw": "forbid"})
    with pytest.raises(eh_cvx.InputError, match="'overflow'"):
        eh_cvx.load_instance(tmp_path / "x.mat")
