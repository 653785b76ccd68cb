"""MATLAB ``.mat`` files through SciPy, and version 7.3 and plain HDF5 files through h5py."""

import math
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_cvx.model.errors import InputError

_RESAVE = "in MATLAB or Octave, save plain arrays with save('-v7', 'name.mat', 'a', 'b')"


class Struct(dict[str, Any]):
    """A file's variables or a struct's fields: arrays, text, Structs, Stacks and Obstacles."""

    def leaves(self, path: str = "") -> dict[str, Any]:
        """All that is not a Struct, at any depth, under names such as "result.H"."""
        found: dict[str, Any] = {}
        for key, value in self.items():
            found |= value.leaves(f"{path}{key}.") if type(value) is Struct else {path + key: value}
        return found


class Stack(NamedTuple):
    """The arrays in cells, or in one field of a struct array. The elements are the last axes."""

    values: NDArray[Any]


class Obstacle(NamedTuple):
    """What is not an array of numbers. It matters only if it is the thing wanted."""

    what: str

    def error(self, key: str) -> InputError:
        """The refusal for a file that needs this variable."""
        return InputError(f"{key} is {self.what}: {_RESAVE}")


def read_mat(stream: IO[bytes], max_bytes: int) -> Struct:
    """The file's variables. A file that holds a single struct gives that struct's fields."""
    head, budget = stream.read(16), _Budget(max_bytes)
    stream.seek(0)
    if head.startswith((b"# Created by", b"# name:", b"Octave-1-", b"\x1f\x8b")):
        raise InputError(f"this is Octave's own format, which plain `save` writes: {_RESAVE}")
    try:
        if head.startswith((b"MATLAB 7.3", b"\x89HDF")):
            values = _read_hdf5(stream, head.startswith(b"MATLAB"), budget)
        else:
            values = _read_classic(stream, budget)
    except InputError:
        raise
    except Exception as error:  # a damaged file fails in many ways
        raise InputError(f"not a readable MATLAB file ({error}): {_RESAVE}") from None
    only = next(iter(values.values()), None)
    return only if len(values) == 1 and isinstance(only, Struct) else values


class _Budget:
    """The memory that the arrays of a file may take."""

    def __init__(self, max_bytes: int) -> None:
        self.max_bytes = self.left = max_bytes

    def spend(self, elements: int) -> None:
        self.left -= 8 * elements
        if self.left < 0:
            raise InputError(
                f"the arrays unpack to more than the limit of {self.max_bytes >> 30} GiB: cut "
                "them down"
            )


def _stacked(parts: list[Any], shape: tuple[int, ...], kind: str) -> Any:
    if len(parts) == 1:
        return parts[0]
    numeric = all(isinstance(part, np.ndarray) and part.dtype.kind in "iufc" for part in parts)
    if not numeric or len({part.shape for part in parts}) != 1:
        return Obstacle(f"a {kind} array whose elements are not numbers of one shape")
    inner = parts[0].shape if min(parts[0].shape, default=1) > 1 else parts[0].squeeze().shape
    return Stack(np.stack(parts, axis=-1).reshape(*inner, *(n for n in shape if n > 1)))


def _read_classic(stream: IO[bytes], budget: _Budget) -> Struct:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import MatlabFunction, MatlabOpaque
    from scipy.sparse import issparse

    def convert(value: Any) -> Any:
        if isinstance(value, MatlabOpaque | MatlabFunction) or not hasattr(value, "dtype"):
            return Obstacle("an object, such as a table or a \"string\" (write text as 'text')")
        if issparse(value):
            budget.spend(math.prod(value.shape))
            return value.toarray()
        if value.dtype.names:
            fields = {name: [*map(convert, value[name].flat)] for name in value.dtype.names}
            return Struct({k: _stacked(v, value.shape, "struct") for k, v in fields.items()})
        if value.dtype.hasobject:
            return _stacked([*map(convert, value.flat)], value.shape, "cell")
        return value

    try:
        declared = sum(math.prod(shape) for _, shape, _ in whosmat(stream))
    except TypeError:  # SciPy cannot list a file that holds an object
        declared = 0
    budget.spend(declared)
    stream.seek(0)
    return Struct({k: convert(v) for k, v in loadmat(stream).items() if not k.startswith("__")})


def _read_hdf5(stream: IO[bytes], is_matlab: bool, budget: _Budget) -> Struct:
    import h5py

    def member(group: Any, name: str, by_columns: bool) -> Any:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            return Obstacle("a link to other data")
        return convert(group[name], by_columns)

    def convert(item: Any, by_columns: bool) -> Any:
        """MATLAB and Octave store columns first, and mark their files. Others store rows first."""
        by_columns |= bool({"MATLAB_class", "OCTAVE_NEW_FORMAT"} & {*item.attrs})
        if "MATLAB_object_decode" in item.attrs or "MATLAB_sparse" in item.attrs:
            return Obstacle('a sparse array or an object, such as a table or a "string"')
        if isinstance(item, h5py.Group):
            if "OCTAVE_NEW_FORMAT" in item.attrs and "value" in item:
                return member(item, "value", by_columns)
            return Struct({n: member(item, n, by_columns) for n in item if not n.startswith("#")})
        if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual or not item.size:
            return Obstacle("not a plain array")
        budget.spend(item.size)
        if h5py.check_string_dtype(item.dtype):
            return np.asarray(item.asstr(errors="replace")[()], str)
        values = np.asarray(item).T if by_columns else np.asarray(item)
        if item.attrs.get("MATLAB_empty"):
            values = np.zeros(0, np.uint16)
        if h5py.check_ref_dtype(values.dtype) and all(values.flat):
            return _stacked([convert(file[ref], True) for ref in values.flat], values.shape, "cell")
        if item.attrs.get("MATLAB_class") in (b"char", "char"):
            return "".join(map(chr, values.ravel()))
        if values.dtype.names == ("real", "imag"):
            return values["real"] + 1j * values["imag"]
        return values if values.dtype.kind in "biufc" else Obstacle("not an array of numbers")

    with h5py.File(stream, "r") as file:
        return Struct(convert(file, is_matlab))
