"""Reading and writing files safely: size limits, encodings and atomic replacement."""

import codecs
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import IO, TYPE_CHECKING

from eh_cvx.model.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

File = str | PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
    try:
        with Path(path).open("rb") as stream, naming(path):
            if (size := os.fstat(stream.fileno()).st_size) > max_bytes:
                raise InputError(
                    f"the file has {size / 2**20:,.0f} MiB, above the limit of "
                    f"{max_bytes / 2**20:,.0f} MiB for its kind: cut it down"
                )
            yield stream
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


def decode(data: bytes) -> str:
    """Text with Unix line ends, from UTF-8, UTF-16, UTF-32 or a Western code page.

    Numbers and dates read the same in every code page, so guessing one can only garble a label.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:4096]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding and encoding != "utf-8-sig":
            raise InputError("this is not readable text: save it as UTF-8") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError("this is a binary file, not text: export it as text in UTF-8")
    if not text.strip():
        raise InputError("the file is empty")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def writing(path: File) -> Iterator[IO[bytes]]:
    """Write beside `path`, and move into place only when all of it is on disk."""
    target = Path(path)
    partial = target.parent / f".{target.name[:100]}.{secrets.token_hex(4)}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("x+b") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot write {target}: {error.strerror or error}. Nothing was overwritten."
        ) from None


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
