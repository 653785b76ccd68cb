"""MATLAB ``.mat`` files: versions 4 to 7 through SciPy, and 7.3 through HDF5."""

import math
from typing import IO, Any

import numpy as np

from eh_cvx.model.errors import InputError

_RESAVE = "in MATLAB or Octave, save plain arrays with save('name.mat', '-v7', '-struct', 's')"


def read_mat(stream: IO[bytes], max_bytes: int) -> dict[str, Any]:
    """The file's variables. A file that holds a single struct gives that struct's fields."""
    head = stream.read(16)
    stream.seek(0)
    try:
        return (_read_hdf5 if head.startswith((b"MATLAB 7.3", b"\x89HDF")) else _read_classic)(
            stream, max_bytes
        )
    except InputError:
        raise
    except Exception as error:  # a damaged file fails in many ways
        raise InputError(f"not a readable MATLAB file ({error}): {_RESAVE}") from None


def _limit(elements: int, max_bytes: int) -> None:
    if 8 * elements > max_bytes:
        raise InputError(
            f"the arrays unpack to more than the limit of {max_bytes >> 30} GiB: cut them down"
        )


def _read_classic(stream: IO[bytes], max_bytes: int) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat
    from scipy.sparse import issparse

    _limit(sum(math.prod(shape) for _, shape, _ in whosmat(stream)), max_bytes)
    stream.seek(0)
    values = {key: value for key, value in loadmat(stream).items() if not key.startswith("__")}
    only = next(iter(values.values()), None)
    if len(values) == 1 and isinstance(only, np.ndarray) and only.dtype.names and only.size == 1:
        values = {name: only[name].item() for name in only.dtype.names}
    _limit(sum(math.prod(value.shape) for value in values.values()), max_bytes)
    return {key: value.toarray() if issparse(value) else value for key, value in values.items()}


def _read_hdf5(stream: IO[bytes], max_bytes: int) -> dict[str, Any]:
    import h5py

    def members(group: Any) -> dict[str, Any]:
        names = [name for name in group if not name.startswith("#")]
        if not all(isinstance(group.get(name, getlink=True), h5py.HardLink) for name in names):
            raise InputError(f"the file links to other data: {_RESAVE}")
        return {name: group[name] for name in names}

    with h5py.File(stream, "r") as file:
        found = members(file)
        if len(found) == 1 and isinstance(only := next(iter(found.values())), h5py.Group):
            found = members(only)
        for key, item in found.items():
            if (
                not isinstance(item, h5py.Dataset)
                or item.dtype.kind == "O"
                or item.external
                or item.is_virtual
            ):
                raise InputError(f"{key} is not a plain array: {_RESAVE}")
        _limit(sum(item.size for item in found.values()), max_bytes)
        return {key: _from_hdf5(item) for key, item in found.items()}


def _from_hdf5(dataset: Any) -> Any:
    values = np.asarray(dataset).T  # MATLAB stores columns first
    if dataset.attrs.get("MATLAB_empty"):
        values = np.zeros(0, np.uint16)
    if dataset.attrs.get("MATLAB_class") in (b"char", "char"):
        return "".join(map(chr, values.ravel()))
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
