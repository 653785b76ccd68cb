"""A study's folder: its configuration, and one file per finished chunk."""

import json
import math
import re
import warnings
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from eh_cvx._version import __version__
from eh_cvx.io.documents import read_document, take_header, to_json, write_document
from eh_cvx.io.files import File, naming
from eh_cvx.model.errors import InputError
from eh_cvx.study.design import Chunk
from eh_cvx.study.rows import COLUMNS, FIGURES, OPTIONAL, Columns

VERSION, STUDY_FILE = 6, "study.json"
_STUDY_FORMAT, _CHUNK_FORMAT = "eh-cvx-study-store", "eh-cvx-study-chunk"


class Stored(NamedTuple):
    """A chunk's rows, the methods' fingerprints, and the files that were read, if that is known."""

    columns: Columns
    fingerprints: dict[str, str | None]
    files: dict[str, str] | None


class Folder:
    """The stored rows of a study, whatever release made them."""

    def __init__(self, folder: File, configuration: dict[str, Any] | None = None) -> None:
        self.folder = Path(folder)
        self.configuration = (
            configuration or _stored(self.folder / STUDY_FILE, _STUDY_FORMAT)["configuration"]
        )

    def chunks(self) -> list[Chunk]:
        """The finished chunks."""
        names = (
            re.fullmatch(r"cell(\d+)-draws(\d+)-(\d+)\.json", path.name)
            for path in self.folder.glob("chunks/*.json")
        )
        return sorted(Chunk(*map(int, found.groups())) for found in names if found)

    def load(self, chunk: Chunk) -> Stored:
        """The latest run of a chunk."""
        first, renewed = self._paths(chunk)
        path = renewed if renewed.exists() else first
        try:
            values = self._read(path, _CHUNK_FORMAT)
            columns = values.get("rows")
            count = (chunk.stop - chunk.start) * len(self.configuration["methods"])
            if not isinstance(columns, dict) or any(
                len(columns.get(name, ())) != count
                for name in (*COLUMNS, *columns.keys() & OPTIONAL)
            ):
                raise InputError(f"{path}: rows are missing")
        except InputError as error:
            raise InputError(f"{error}. Delete this file to have its draws run again.") from None
        columns = {name: [usual] * count for name, usual in OPTIONAL.items()} | columns
        for name in FIGURES:  # JSON stores NaN as null
            columns[name] = [math.nan if value is None else value for value in columns[name]]
        return Stored(columns, values.get("fingerprints", {}), values.get("files"))

    def _paths(self, chunk: Chunk) -> tuple[Path, Path]:
        name = "cell{:05}-draws{:09}-{:09}.json".format(*chunk)
        return self.folder / "chunks" / name, self.folder / "renewed" / name

    def _read(self, path: Path, kind: str) -> dict[str, Any]:
        stored, wanted = (values := _stored(path, kind))["configuration"], self.configuration
        if "alignment" in wanted.keys() - stored.keys():
            raise InputError(
                f"{path}: this folder does not record how the scenario's schedules, "
                "harvest_history or initial_energy_j were read, so its rows may be of other "
                "instances. Use another folder. eh_cvx.load_study(folder) reads them as they are"
            )
        if found := _differences(stored, wanted, ""):
            raise InputError(
                f"{path}: this folder holds another study: {'; '.join(found[:5])}. Use another "
                "folder, or undo the change. eh_cvx.load_study(folder) reads its rows as they are"
            )
        return values


class Store(Folder):
    """Opens a folder for a configuration, and refuses a folder that holds another.

    A chunk is never written twice. What a second run of it gives goes under ``renewed/``.
    `fingerprints` is that of `Design`.
    """

    def __init__(
        self,
        folder: File,
        configuration: dict[str, Any],
        fingerprints: dict[str, str | None],
    ) -> None:
        super().__init__(folder, json.loads(to_json(configuration)))
        self.fingerprints = fingerprints
        self.packages = {"eh-cvx": __version__} | {
            name: metadata.version(name)
            for name in ("numpy", "scipy", "numba", "cvxpy", "clarabel", "scs")
        }
        path = self.folder / STUDY_FILE
        if not path.exists() and not self.chunks():
            write_document(self._header(_STUDY_FORMAT), path)
        stored = self._read(path, _STUDY_FORMAT)
        if (packages := stored.get("packages")) != self.packages:
            warnings.warn(
                f"{self.folder} was begun with {packages}. New rows use {self.packages}.",
                stacklevel=3,
            )

    def save(self, chunk: Chunk, columns: Columns, files: dict[str, str]) -> None:
        """Store a chunk, atomically."""
        first, renewed = self._paths(chunk)
        if not first.exists():
            renewed.unlink(missing_ok=True)
        rows = {name: cells for name, cells in columns.items() if name in COLUMNS or any(cells)}
        values = {"fingerprints": self.fingerprints, "files": files, "rows": rows}
        write_document(self._header(_CHUNK_FORMAT) | values, renewed if first.exists() else first)

    def doubted(self, stored: Stored) -> frozenset[str]:
        """The methods whose code may not be what made those rows."""
        known = stored.fingerprints if stored.files is not None else {}
        now = self.fingerprints.items()
        return frozenset(name for name, mark in now if not mark or known.get(name) != mark)

    def _header(self, kind: str) -> dict[str, Any]:
        return {
            "format": kind,
            "version": VERSION,
            "configuration": self.configuration,
            "packages": self.packages,
        }


def _stored(path: Path, kind: str) -> dict[str, Any]:
    values = read_document(path)
    with naming(path):
        take_header(values, kind, VERSION)
        found = values["configuration"] = _without_own_details(values.get("configuration"))
        if not isinstance(found, dict) or any(
            not isinstance(found.get(key), dict) for key in ("scenario", "grid", "methods")
        ):
            raise InputError("it does not describe a study of ours: use another folder")
    return values


def _without_own_details(configuration: Any) -> Any:
    """Some folders describe a user's policy by a hash of its source, which proves too little."""
    try:
        methods = configuration["methods"].items()
        own = {name: {"kind": "own"} for name, method in methods if method["kind"] == "own"}
        return configuration | {"methods": configuration["methods"] | own}
    except (AttributeError, KeyError, TypeError):
        return configuration


def _differences(stored: Any, wanted: Any, key: str) -> list[str]:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        return [
            found
            for name in {**stored, **wanted}
            for found in _differences(stored.get(name), wanted.get(name), f"{key}.{name}")
        ]
    was, now = ("not set" if value is None else f"{value!r:.80}" for value in (stored, wanted))
    return [] if stored == wanted else [f"{key[1:]} was {was} and is now {now}"]
