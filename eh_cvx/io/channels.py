"""Channel arrays from simulators and measurements, as the gains of an instance."""

import math
import re
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eh_cvx.io.documents import read_document
from eh_cvx.io.files import File, decode, naming, reading
from eh_cvx.io.matlab import Obstacle, Stack, Struct
from eh_cvx.model.errors import InputError, unknown_name
from eh_cvx.model.gains import MAX_STREAMS, stream_gains
from eh_cvx.model.units import dbm_to_w
from eh_cvx.model.values import Floats, array, number, whole_number

MAX_TABLE_BYTES = 64 << 20

_SIONNA = ("batch", "rx", "rx_antenna", "tx", "tx_antenna", "symbol", "subcarrier")
_ROLES = {
    **dict.fromkeys(("time", "epoch", "block", "frame", "batch", "symbol"), "time"),
    **dict.fromkeys(("subcarrier", "frequency"), "subcarrier"),
    **dict.fromkeys(("user", "rx"), "user"),
    **dict.fromkeys(("antenna", "rx_antenna", "tx_antenna"), "antenna"),
    "tx": "tx",
}


def channel_gains(
    source: ArrayLike | PathLike[str],
    axes: str | Sequence[str],
    *,
    key: str | None = None,
    noise_w: float | None = None,
    mean_snr_db: float | None = None,
    transmit_power_w: float = dbm_to_w(33.0),
    select: Mapping[str, int | slice] | None = None,
    sum_antennas: bool = False,
    streams: bool = False,
    unit: str | None = None,
    cell_axis: str | None = None,
    drop_empty: bool = False,
    confirm: bool = False,
) -> Floats:
    """Channel-to-noise ratios (blocks, subcarriers, users), for `Scenario.with_channel`.

    Parameters
    ----------
    source : array, a ``.npy``, ``.npz``, ``.mat`` or HDF5 file, or a text table
        Complex responses, or real power gains. A table has two axes, its rows and its columns;
        its title, header and row labels are left out.
    axes : str or sequence of str
        The array's axes, such as ``"time,subcarrier,user"``, or ``"sionna"`` for (batch, rx,
        rx_antenna, tx, tx_antenna, symbol, subcarrier). Batches and symbols become time. The
        six axes of Sionna RT's ``Paths.cfr()``, which has no batch, are "sionna" too.
    key : str, optional
        The variable, such as "H" or "result.H", if the file holds several arrays.
    noise_w : float
        The noise power on one subcarrier, for a calibrated channel. Or else:
    mean_snr_db : float
        The mean SNR when `transmit_power_w` is spread evenly over the subcarriers. With `streams`
        it is that between two antennas.
    select : mapping, optional
        An index or slice per axis, from 0: ``{"subcarrier": slice(134, 251), "tx": 0}``.
    sum_antennas : bool
        Add the antennas' powers, which is maximum-ratio combining at one end of the link.
    streams : bool
        Take the antennas' axes as a matrix of complex responses. Its squared singular values,
        largest first, are then the link's streams, in a fourth axis if there are several.
    unit : {"linear", "dB"}, optional
        Of real power gains. It is needed if any is negative, or if they look like dB: all under
        200, with a mean above 3 and a spread of at most half of that.
    cell_axis : str, optional
        For a MATLAB cell or struct array: the one of `axes` that its elements stand for.
    drop_empty : bool
        Leave out the blocks that are all zero, as lost frames are.
    confirm : bool
        Accept blocks that are all zero, and subcarriers far above the rest.
    """
    if (noise_w is None) == (mean_snr_db is None):
        raise InputError("give either noise_w or mean_snr_db, to set the channel's scale")
    names = _axis_names(axes)
    is_file = isinstance(source, str | PathLike)
    found, label = _from_file(cast(File, source), key, len(names)) if is_file else (source, "")
    values = _unstacked(found, names, cell_axis)
    if tuple(names) == _SIONNA:
        if isinstance(source, tuple) and values.shape[:1] == (2,) and values.dtype.kind == "f":
            values = values[0] + 1j * values[1]  # as Sionna RT gives them by default
        names = names[1:] if values.ndim == len(names) - 1 else names
    # MATLAB and a table drop trailing axes of length 1, and have no 1-D arrays.
    if is_file and not str(source).lower().endswith((".npy", ".npz", ".h5", ".hdf5")):
        values = values.ravel() if len(names) == 1 and values.size in values.shape else values
        values = values.reshape(values.shape + (1,) * (len(names) - values.ndim))
    if values.ndim != len(names):
        raise InputError(
            f"axes names {len(names)} axes, but the array has shape {values.shape}: name each one"
        )
    values = _selected(values, names, select or {})
    if np.ma.is_masked(values):
        raise InputError(
            f"the array has a mask over {np.ma.getmaskarray(values).sum():,} entries: select "
            "a part without them, or say what they are with .filled(...)"
        )
    unit = unit or (_unit_in(label) if values.dtype.kind != "c" else None)
    powers = _powers(np.asarray(values), names, unit)
    if streams:
        gains = _as_streams(np.asarray(values), names, sum_antennas)
        pairs = values.size // math.prod(gains.shape[:3])
    else:
        gains, pairs = _arrange(powers, names, sum_antennas), 1
    by_link = gains.reshape(*gains.shape[:3], -1).sum(axis=3) / pairs
    if not gains.any():
        raise InputError("the channel is zero everywhere: check key and select")
    if drop_empty:
        gains, by_link = (each[by_link.any(axis=(1, 2))] for each in (gains, by_link))
    if not confirm:
        _refuse_artefacts(by_link)
    if noise_w is not None:
        return gains / number("noise_w", noise_w, positive=True)
    if not isinstance(mean_snr_db, int | float) or not abs(mean_snr_db) <= 200:
        raise InputError(f"mean_snr_db is {mean_snr_db!r}: give a number from -200 to 200")
    per_subcarrier_w = number("transmit_power_w", transmit_power_w, positive=True) / gains.shape[1]
    return np.asarray(gains / by_link.mean() * 10 ** (mean_snr_db / 10) / per_subcarrier_w)


def _axis_name(text: str) -> str:
    return str(text).strip().lower().replace(" ", "_").removesuffix("s")


def _axis_names(axes: str | Sequence[str]) -> list[str]:
    if isinstance(axes, str):
        axes = _SIONNA if axes.lower() == "sionna" else axes.split(",")
    names = list(map(_axis_name, axes))
    for name in names:
        if name not in _ROLES:
            raise unknown_name("axis", name, _ROLES)
    if len(set(names)) < len(names) or "subcarrier" not in map(_ROLES.get, names):
        raise InputError(
            f"axes is {', '.join(names)}: name each axis once, and one of them subcarrier"
        )
    return names


def _from_file(path: File, key: str | None, axes: int) -> tuple[Any, str]:
    """The array under `key`, or else the one that can be the channel. And what it is called."""
    if Path(path).suffix.lower() in (".csv", ".tsv", ".txt", ".dat"):
        from eh_cvx.io.reader.matrices import read_matrix

        with reading(path, MAX_TABLE_BYTES) as stream:
            return read_matrix(decode(stream.read(MAX_TABLE_BYTES)))
    document = read_document(path)
    found = document.leaves() if isinstance(document, Struct) else document
    with naming(path):
        if key is None:
            key = _only_array(found, axes)
        elif key not in found:  # a single struct's name may or may not be written
            tail = key.partition(".")[2]
            endings = [name for name in found if name == tail or name.endswith(f".{key}")]
            if len(endings) != 1:
                raise unknown_name("key", key, found)
            key = endings[0]
        if isinstance(value := found[key], Obstacle):
            raise value.error(key)
    return value, key


def _unit_in(label: str) -> str | None:
    """The dB in a name or a header. After a number, as in snr10dB, it is no unit."""
    found = re.search(
        r"(?<!\d)(?<!\d[ _])(?:dB|(?<![a-zA-Z])(?i:db)|(?<=[a-z])Db)[mW]?(?![a-z])", label
    )
    if found and found[0] != "dB":
        raise InputError(
            f'{found[0]!r} in {label!r:.60} may mean decibels: give unit="dB" (--channel-unit dB) '
            'if these are gains in dB, or unit="linear"'
        )
    return found[0] if found else None


def _unstacked(found: Any, names: list[str], cell_axis: str | None) -> NDArray[Any]:
    """The numbers. The elements of a cell or struct array take the place that the user names."""
    if not isinstance(found, Stack):
        if cell_axis is not None:
            raise InputError("cell_axis is for a MATLAB cell or struct array: leave it out")
        return _numbers(found)
    *inner, count = found.values.shape
    if cell_axis is None:
        raise InputError(
            f"the channel is a cell or struct array of {count} elements, each of the shape "
            f"{tuple(inner)}: give cell_axis (--cell-axis), the one of axes that they stand for"
        )
    if (name := _axis_name(cell_axis)) not in names:
        raise unknown_name("cell_axis", cell_axis, names)
    if sum(length > 1 for length in inner) < len(names) <= len(inner):  # MATLAB has no vectors
        inner = [length for length in inner if length > 1]
    values = found.values.reshape(*inner, *[1] * (len(names) - 1 - len(inner)), count)
    return np.moveaxis(values, -1, names.index(name))


def _only_array(found: dict[str, Any], axes: int) -> str:
    """The file's one plain array, or one in a struct or in cells, if no other has its rank."""
    arrays = {key: v.values if isinstance(v, Stack) else v for key, v in found.items()}
    arrays = {
        k: v for k, v in arrays.items() if isinstance(v, np.ndarray) and v.dtype.kind in "iufc"
    }
    ranks = {key: values.squeeze().ndim for key, values in arrays.items() if values.size > 1}
    plain = [key for key in ranks if "." not in key and not isinstance(found[key], Stack)]
    wanted = max((rank for rank in ranks.values() if rank <= axes), default=axes)
    best = [key for key in ranks if ranks[key] == wanted] or list(ranks)
    best = plain if len(plain) > 1 else best
    for key, value in found.items():
        if not ranks and isinstance(value, Obstacle):
            raise value.error(f"there is no array of numbers, and {key}")
    if len(best) != 1:
        raise InputError(f"it holds the arrays {list(ranks)}: name one with key (--channel-key)")
    return best[0]


def _numbers(source: Any) -> NDArray[Any]:
    try:
        values = (
            np.ma.asarray(source) if isinstance(source, np.ma.MaskedArray) else np.asarray(source)
        )
    except ValueError:
        raise InputError("the channel has rows of unequal length: give a regular array") from None
    if values.dtype.kind not in "iufc":
        raise InputError("the channel must hold numbers: complex responses or power gains")
    return values


def _selected(
    values: NDArray[Any], names: list[str], select: Mapping[str, int | slice]
) -> NDArray[Any]:
    for name, part in select.items():
        if name not in names:
            raise unknown_name("axis in select", name, names)
        length = values.shape[axis := names.index(name)]
        if not isinstance(part, slice):
            part = slice(whole_number(f"select {name}", part, 0, length - 1), part + 1)
        if not (kept := range(length)[part]) or (part.stop or 0) > length:
            raise InputError(f"select {name} is {part.start}:{part.stop}: keep within 0:{length}")
        values = values.take(kept, axis)
    return values


def _powers(values: NDArray[Any], names: list[str], unit: str | None) -> Floats:
    said = None if unit is None else str(unit).lower()
    if said not in (None, "linear", "db"):
        raise unknown_name("unit", unit, ("linear", "dB"))
    if values.dtype.kind == "c":
        if said == "db":
            raise InputError("unit is dB, but the channel holds complex responses: leave it out")
        return array("channel", np.abs(values.astype(complex)) ** 2, tuple(names))
    if said == "db":
        with np.errstate(over="ignore"):
            return array("channel", 10 ** (values.astype(float) / 10), tuple(names))
    as_decibels = 'give unit="dB" (--channel-unit dB)'
    if (values < 0).any():
        raise InputError(
            f"the channel has negative values, so it is no linear power gain: {as_decibels}, or "
            "pass real amplitudes as complex"
        )
    gains = array("channel", values, tuple(names))
    if said is None and _may_be_decibels(gains, names):
        raise InputError(
            f"the gains lie from {gains.min():.3g} to {gains.max():.3g} and fade little, so they "
            f'may be in dB: {as_decibels}, or unit="linear"'
        )
    return gains


def _may_be_decibels(gains: Floats, names: list[str]) -> bool:
    """Fading spreads a linear gain by about its mean, with a long tail above it.

    In dB the spread is at most about 6, whatever the mean, and the long tail lies below.
    """
    along = tuple(n for n, name in enumerate(names) if _ROLES[name] != "user")
    means, spreads = gains.mean(axis=along), gains.std(axis=along)
    return bool(
        gains.max() < 200
        and means.max() > 3
        and (spreads <= 0.5 * means).mean() >= 0.5
        and gains.std() > 0
    )


def _by_link(values: NDArray[Any], names: list[str]) -> NDArray[Any]:
    """As (blocks, subcarriers, users), followed by the antennas' axes."""
    by_role = {
        role: [n for n, name in enumerate(names) if _ROLES[name] == role]
        for role in ("time", "subcarrier", "user", "tx", "antenna")
    }
    if long := [values.shape[n] for n in by_role["tx"] if values.shape[n] > 1]:
        raise InputError(
            f"axis tx has length {long[0]}, but the model has one: pick it with select"
        )
    sizes = [math.prod(values.shape[n] for n in group) for group in by_role.values()]
    turned = values.transpose([n for group in by_role.values() for n in group])
    return turned.reshape(*sizes[:3], *(values.shape[n] for n in by_role["antenna"]))


def _arrange(gains: Floats, names: list[str], sum_antennas: bool) -> Floats:
    by_link = _by_link(gains, names)
    for name, length in zip(names, gains.shape, strict=True):
        if _ROLES[name] == "antenna" and length > 1 and not sum_antennas:
            raise InputError(
                f"axis {name} has length {length}: pick one antenna with select, add their powers "
                "with sum_antennas, or take the eigenmodes with streams"
            )
    return np.asarray(by_link.reshape(*by_link.shape[:3], -1).sum(axis=3))


def _as_streams(values: NDArray[Any], names: list[str], sum_antennas: bool) -> Floats:
    antennas = [name for name in names if _ROLES[name] == "antenna"]
    if sum_antennas:
        raise InputError("streams and sum_antennas are both given: keep one")
    if not 1 <= len(antennas) <= 2:
        raise InputError(
            f"streams needs the axes rx_antenna and tx_antenna, but axes is {', '.join(names)}: "
            "name them"
        )
    if values.dtype.kind != "c":
        raise InputError(
            "streams needs complex responses, but the channel is real, and power gains have no "
            "phases: give the responses, or use sum_antennas"
        )
    matrices = _by_link(values.astype(complex), names)
    matrices = matrices.reshape(*matrices.shape[:4], -1)
    if min(matrices.shape[3:]) > MAX_STREAMS:
        raise InputError(
            f"axes {' and '.join(antennas)} have the lengths {matrices.shape[3:]}, but a link has "
            f"at most {MAX_STREAMS} streams: pick fewer antennas with select"
        )
    size = np.abs(matrices).max() or 1.0  # the determinant would underflow first
    gains = stream_gains(matrices / size) * size**2
    return np.asarray(gains if gains.shape[3] > 1 else gains[..., 0])


def _refuse_artefacts(gains: Floats) -> None:
    """Measurements have lost frames and spikes, which would count as the channel."""
    accept = "or give confirm=True (--channel-confirm) if that is the channel"
    means = gains.mean(axis=(0, 2))
    if (spikes := np.flatnonzero(means > 30 * np.quantile(means, 0.9))).size:
        raise InputError(
            f"subcarriers {spikes[:8].tolist()} are far above the rest, as artefacts are: select a "
            f"range without them, {accept}"
        )
    if (dead := np.flatnonzero(~gains.any(axis=(1, 2)))).size:
        raise InputError(
            f"{dead.size} of {len(gains)} blocks are all zero, as lost frames are, the first at "
            f"{dead[0]}. Give drop_empty=True (--drop-empty) to leave them out, {accept}"
        )
