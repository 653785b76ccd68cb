"""Flat documents of named values, as JSON, NumPy ``.npz``, MATLAB ``.mat`` or TOML."""

import json
import math
import re
import tomllib
import warnings
from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from eh_cvx.io.files import File, decode, naming, reading, writing
from eh_cvx.io.matlab import Obstacle, Stack, Struct, read_mat
from eh_cvx.model.errors import InputError, unknown_name

MAX_JSON_BYTES = 1 << 30
MAX_ARRAY_BYTES = 4 << 30
MAX_TOML_BYTES = 1 << 20
MAX_NESTING = 32
_JSON_PART = 100_000

DOCUMENTS = (".json", ".npz", ".mat")
PLOTS = (".png", ".pdf", ".svg")


def read_document(path: File) -> dict[str, Any]:
    """The values in a file. Its first bytes tell the kind. Nothing is ever unpickled."""
    with reading(path, MAX_ARRAY_BYTES) as stream:
        head = stream.peek(8)[:8]  # type: ignore[attr-defined]
        if head.startswith((b"PK", b"\x93NUMPY")):
            return _read_numpy(stream)
        if head.startswith((b"MATLAB", b"\x89HDF")) or Path(path).suffix.lower() == ".mat":
            return read_mat(stream, MAX_ARRAY_BYTES)
    with reading(path, MAX_JSON_BYTES) as stream:
        return _read_json(decode(stream.read(MAX_JSON_BYTES)))


def arrays_in(data: bytes) -> dict[str, Any]:
    """The variables of a MATLAB or a NumPy file."""
    if data.startswith(b"MATLAB"):
        return read_mat(BytesIO(data), MAX_ARRAY_BYTES).leaves()
    return _read_numpy(BytesIO(data))


def read_fields(path: File, anchor: str, known: Collection[str]) -> dict[str, Any]:
    """A document that has the key `anchor`. A MATLAB file may hold it in a struct, among others.

    Text, cells and structs under foreign names are passed over, with a warning. Foreign numbers
    stay, for `check_keys` to refuse: they may be misspelt keys.
    """
    if not isinstance(values := read_document(path), Struct):
        return values
    holders = [
        key for key, inner in values.items() if isinstance(inner, Struct) and anchor in inner
    ]
    passed = []
    if anchor not in values and len(holders) == 1:
        passed, values = [key for key in values if key not in holders], values[holders[0]]
    fields = {}
    for key, value in values.items():
        is_numbers = isinstance(value, np.ndarray) and value.dtype.kind != "U"
        if not is_numbers and not get_close_matches(key, [*known, "format", "version"], 1, 0.8):
            passed.append(key)
        elif isinstance(value, Obstacle | Stack | Struct):
            with naming(path):
                what = value if isinstance(value, Obstacle) else Obstacle("a cell array or struct")
                raise what.error(key)
        else:
            fields[key] = value
    if passed:
        warnings.warn(f"{path}: passed over the variables {', '.join(passed)}", stacklevel=3)
    return fields


def write_document(values: Mapping[str, Any], path: File) -> None:
    """Write atomically, in the kind that the suffix names."""
    suffix = require_suffix(path, DOCUMENTS)
    with writing(path) as stream:
        if suffix == ".npz":
            np.savez_compressed(stream, **values)
        elif suffix == ".mat":
            from scipy.io import savemat

            savemat(
                stream, dict(values), oned_as="column", do_compression=True, long_field_names=True
            )
        else:
            for n, (key, value) in enumerate(values.items()):
                stream.write(f"{',' if n else '{'}\n {json.dumps(key)}: ".encode())
                _write_json(value, stream)
            stream.write(b"\n}\n")


def _write_json(value: Any, stream: IO[bytes]) -> None:
    """Write a large array in parts. As one list it would take ten times its memory."""
    if not isinstance(value, np.ndarray) or value.size <= _JSON_PART:
        stream.write(to_json(value).encode())
    else:
        rows = max(_JSON_PART * len(value) // value.size, 1)
        for start in range(0, len(value), rows):
            part = to_json(value[start : start + rows])[1:-1]
            stream.write(f"{', ' if start else '['}{part}".encode())
        stream.write(b"]")
    if stream.tell() > MAX_JSON_BYTES:
        raise _too_large_for_json(stream.tell())


def require_room(path: File, gains: NDArray[Any], links: int, sparse_arrays: float) -> None:
    """Refuse early a JSON file that could not be read back: gains, and mostly zeros beside them."""
    sample = gains.ravel()[:: max(gains.size // 997, 1)]
    size = links * (len(to_json(sample)) / sample.size + len("0.0, ") * sparse_arrays)
    if Path(path).suffix.lower() == ".json" and size > MAX_JSON_BYTES:
        with naming(path):
            raise _too_large_for_json(size)


def _too_large_for_json(size: float) -> InputError:
    return InputError(
        f"as JSON this takes at least {size / 2**20:,.0f} MiB, and only "
        f"{MAX_JSON_BYTES >> 20:,} MiB can be read back: end the name in .npz"
    )


def require_suffix(path: File, allowed: tuple[str, ...]) -> str:
    """The file's suffix, which must be one of `allowed`."""
    if (suffix := Path(path).suffix.lower()) not in allowed:
        raise InputError(
            f"cannot tell what to write to {path}: end the name in {', '.join(allowed)}"
        )
    return suffix


def to_json(value: Any, indent: int | None = None) -> str:
    """Strict JSON, with null for NaN and infinity."""

    def plain(item: Any) -> Any:
        if type(item) in (str, int, bool):  # the quick way out, for the columns of a study
            return item
        if type(item) is float:
            return item if math.isfinite(item) else None
        if isinstance(item, np.ndarray) and item.dtype.kind == "f" and np.isfinite(item).all():
            return item.tolist()
        if isinstance(item, np.ndarray | np.generic):
            item = item.tolist()
        if isinstance(item, Mapping):
            return {key: plain(inner) for key, inner in item.items()}
        if isinstance(item, list | tuple):
            return [plain(inner) for inner in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(plain(value), indent=indent, allow_nan=False)


def read_toml(path: File) -> dict[str, Any]:
    """The tables of a TOML file."""
    with reading(path, MAX_TOML_BYTES) as stream:
        text = decode(stream.read(MAX_TOML_BYTES))
        _limit_nesting(re.sub(r"#.*", "", text))
        if re.search(rf"(?m)^[ \t\[]*+(?:[\w\"' -]++\.){{{MAX_NESTING}}}", text):  # a dotted key
            raise _too_deep()
        try:
            return tomllib.loads(text)
        except RecursionError:
            raise _too_deep() from None
        except ValueError as error:
            found = re.search(r"line (\d+)", str(error))
            line = f" in `{text.split(chr(10))[int(found[1]) - 1].strip():.80}`" if found else ""
            raise InputError(
                f"not valid TOML: {error}{line}. Write key = value, with text in straight quotes "
                "and a point in decimals"
            ) from None


def take_header(values: dict[str, Any], name: str, version: int) -> int:
    """Remove `format` and `version`, which are assumed when absent, and return the latter."""
    found, number = scalar(values.pop("format", name)), scalar(values.pop("version", version))
    if not isinstance(found, str) or found.strip() != name:
        raise InputError(f"format is {found!r:.60}, but {name!r} is needed here")
    if (
        isinstance(number, bool)
        or not isinstance(number, int | float)
        or not number >= 1
        or number % 1
    ):
        raise InputError(f"version is {number!r:.60}: give the whole number {version}")
    if number > version:
        raise InputError(
            f"version is {number:g}, but this release reads up to {version}: upgrade eh-cvx"
        )
    return int(number)


def check_keys(values: Mapping[str, Any], known: Iterable[str], required: Iterable[str]) -> None:
    """Refuse unknown keys, with the nearest known one, and missing keys."""
    known = list(known)
    for key in values:
        if key not in known:
            raise unknown_name("key", key, known)
    if missing := [key for key in required if key not in values]:
        raise InputError(
            f"missing {', '.join(missing)}: add {'it' if len(missing) == 1 else 'them'}"
        )


def scalar(value: Any) -> Any:
    """The value inside an array of one element, as NumPy and MATLAB store numbers and text."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "U" and value.size == 0:
        return ""
    return value.item() if isinstance(value, np.ndarray) and value.size == 1 else value


def with_axes(value: Any, count: int) -> Any:
    """Undo what MATLAB does to shapes: vectors are rows or columns, and trailing 1s are dropped."""
    try:
        values = np.asarray(value)
    except ValueError:
        return value
    if isinstance(value, list) and values.dtype.kind in "if" and _holds_truth_value(value):
        return values.astype(object)
    if count == 1 and values.ndim <= 2 and values.size in (1, *values.shape):
        return values.ravel()
    return values.reshape(values.shape + (1,) * (count - values.ndim))


def _holds_truth_value(rows: list[Any]) -> bool:
    if rows and isinstance(rows[0], list):
        return any(map(_holds_truth_value, rows))
    return bool in map(type, rows)


def _too_deep() -> InputError:
    return InputError(f"the file nests deeper than the limit of {MAX_NESTING} levels: flatten it")


def _limit_nesting(text: str) -> None:
    brackets = text.encode().translate(None, bytes(set(range(256)) - set(b"[]{}")))
    steps = np.where(np.frombuffer(brackets, np.uint8) & 2, np.int8(1), np.int8(-1))
    if steps.size and steps.cumsum(dtype=np.int32).max() > MAX_NESTING:
        raise _too_deep()


def _read_json(text: str) -> dict[str, Any]:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for key, value in pairs:
            if key in values:
                raise InputError(f"key {key!r} appears twice: keep one")
            values[key] = value
        return values

    _limit_nesting(text)
    try:
        values = json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(
            f"not valid JSON at line {error.lineno}, column {error.colno} ({error.msg}). JSON "
            "takes "
            "straight double quotes, and no comments or trailing commas"
        ) from None
    except RecursionError:
        raise _too_deep() from None
    except InputError:
        raise
    except ValueError:
        raise InputError("a number has too many digits: shorten it") from None
    if not isinstance(values, dict):
        raise InputError("the file must hold one JSON object, {...}, of named values")
    return values


def _read_numpy(stream: IO[bytes]) -> dict[str, Any]:
    try:
        loaded = np.load(stream, allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return {"array": loaded}
        if sum(member.file_size for member in loaded.zip.infolist()) > MAX_ARRAY_BYTES:
            raise InputError(
                f"the arrays unpack to more than the limit of {MAX_ARRAY_BYTES >> 30} GiB: cut "
                "them down"
            )
        return {key: loaded[key] for key in loaded.files}
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in many ways
        if "pickle" in str(error):
            raise InputError(
                "it holds Python objects, which are never unpickled: save plain arrays"
            ) from None
        raise InputError(
            f"not a readable NumPy file ({error}): save it again with numpy.savez"
        ) from None
