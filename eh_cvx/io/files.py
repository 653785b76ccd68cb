"""Reading and writing files safely: size limits, encodings, and what may be replaced."""

import hashlib
import os
import secrets
import stat
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import IO, TYPE_CHECKING

from eh_cvx.model.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

File = str | PathLike[str]

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
"""Numbers read the same in every code page. Among more, a short file's "W/m²" comes out garbled."""


_outputs: list[tuple[File, os.stat_result]] = []
"""The existing files that the work in hand is going to replace."""

_records: dict[int, dict[str, str]] = {}
"""Those of the calls of `recording` that are under way."""


@contextmanager
def naming(path: File) -> Iterator[None]:
    """Put the file's name before any InputError."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


@contextmanager
def reading(path: File, max_bytes: int) -> Iterator[IO[bytes]]:
    """Open a file within a size limit. Any InputError raised meanwhile gains the file's name."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"path is a {type(path).__name__}: give the name of a file")
    require_no_output(path)
    try:
        with Path(path).open("rb") as stream, naming(path):
            if (size := os.fstat(stream.fileno()).st_size) > max_bytes:
                raise InputError(
                    f"the file has {size / 2**20:,.0f} MiB, above the limit of "
                    f"{max_bytes / 2**20:,.0f} MiB for its kind: cut it down"
                )
            for record in [*_records.values()]:
                if str(path) not in record:
                    record[str(path)] = digest_of(path)
            yield stream
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


@contextmanager
def recording() -> Iterator[dict[str, str]]:
    """Gather each file that `reading` opens meanwhile, with its digest."""
    record = dict[str, str]()
    _records[id(record)] = record
    try:
        yield record
    finally:
        del _records[id(record)]


def digest_of(path: File) -> str:
    """Of a file's bytes, or "" if there is no such plain file."""
    with suppress(OSError, ValueError):
        if Path(path).is_file():
            with Path(path).open("rb") as stream:
                return hashlib.file_digest(stream, "sha256").hexdigest()[:32]
    return ""


def decode(data: bytes) -> str:
    """Text with Unix line ends."""
    from charset_normalizer import from_bytes

    text = str(from_bytes(data, cp_isolation=_ENCODINGS, threshold=1.0).best() or "\0").strip(
        "\ufeff"
    )
    if "\0" in text.rstrip("\x1a\0") or (text == "\0" and data):
        raise InputError("this is a binary file, not text: export it as text in UTF-8")
    text = text.rstrip("\x1a\0")
    if not text.strip():
        raise InputError("the file is empty")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def announcing(*outputs: File | None) -> Iterator[None]:
    """Name the files that some work will write, before it reads its inputs.

    One that cannot be written is refused now. One that is an input is refused as it is opened.
    """
    paths = [path for path in outputs if path is not None]
    targets = [os.path.realpath(path) for path in paths]
    for n, path in enumerate(paths):
        if targets[n] in targets[:n]:
            raise InputError(f"{path} is named for two outputs: give each its own name")
    existing = [(path, found) for path in paths if (found := _replaceable(path))]
    _outputs.extend(existing)
    try:
        yield
    finally:
        for output in existing:
            _outputs.remove(output)


def require_no_output(path: File) -> None:
    """Refuse to read a file that is announced as an output, under any name or link."""
    for output, found in _outputs:
        with suppress(OSError):
            if os.path.samestat(Path(path).stat(), found):
                which = "an input" if str(path) == str(output) else f"the input {path}"
                raise InputError(f"the output {output} is {which}: write to another name")


def _replaceable(path: File) -> os.stat_result | None:
    """The state of the file that is there, if there is one."""
    try:
        found = Path(path).stat()
    except OSError:  # if it cannot be made either, writing will say why
        return None
    if not stat.S_ISREG(found.st_mode):
        raise InputError(f"cannot write {path}, as it is not a plain file: give a file's name")
    if not (found.st_mode & 0o222 and os.access(path, os.W_OK)):
        raise InputError(f"cannot write {path}, as it is read-only: write to another name")
    return found


@contextmanager
def writing(path: File) -> Iterator[IO[bytes]]:
    """Write beside `path`, and move into place only when all of it is on disk.

    A file that is there keeps its mode and owner, and a symbolic link to it stays a link.
    """
    target, before = Path(os.path.realpath(path)), _replaceable(path)
    partial = target.parent / f".{target.name[:100]}.{secrets.token_hex(4)}.part"

    def private(name: str, flags: int) -> int:
        return os.open(name, flags, 0o600)

    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(partial, "x+b", opener=private if before else None) as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if before:
                with suppress(AttributeError, PermissionError):  # on Windows, or another's file
                    os.chown(partial, -1, before.st_gid)
                    os.chown(partial, before.st_uid, -1)
                partial.chmod(stat.S_IMODE(before.st_mode))
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror or error}. Nothing was overwritten."
        ) from None


def has_columns(path: File, columns: Collection[str]) -> bool:
    """Whether there is a CSV file with all these names in its header."""
    with suppress(OSError), Path(path).open(encoding="utf-8", errors="replace") as stream:
        return {*columns} <= {*stream.readline(1 << 20).strip().split(",")}
    return False


def write_csv(frame: "pd.DataFrame", path: File) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: object) -> object:
        risky = isinstance(cell, str) and (
            cell[:1] in ("\t", "\r") or cell.lstrip()[:1] in tuple("=+-@")
        )
        return f"'{cell}" if risky else cell

    safe = frame.copy()
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        safe[name] = frame[name].map(inert)
    with writing(path) as stream:
        safe.rename(columns=inert).to_csv(stream, index=False, lineterminator="\n")
