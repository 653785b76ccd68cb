"""Which column holds the harvest, and which rows if several sensors share it."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eh_cvx.io.reader.numbers import is_number
from eh_cvx.io.reader.stamps import words_of
from eh_cvx.io.reader.units import Unit, find_unit, mentions_unit
from eh_cvx.io.record_options import RecordOptions, unclear
from eh_cvx.model.errors import InputError, unknown_name
from eh_cvx.model.values import Floats

SENSOR_NAME = re.compile(
    r"(?i)\W*((entity|sensor|device|inverter|site|station|meter|channel|plant|system|turbine|tag"
    r"|series|variable|parameter|field|metric|serial|source)[ _]?(id|key|name|no|number|sn)?"
    r"|id|name)"
)
_HARVEST = re.compile(
    r"sol[ae]i?r|\b[pf]v|[pf]h?otovolta|mppt|wind|hydro|produ|generat(ed|ion)|yield|harvest|ertrag"
    r"|erzeug|opbrengst|\bghi\b|global|\bpoa\b|\bgti\b|plane of array|^g\([hi]\)"
)
_OTHER = re.compile(
    r"consum|verbrauch|(?<!down)load|usage|\bused|demand|import|export|feed|grid|netz|batter|reactive"
    r"|\bclear|forecast|expected|\brated|\bpeak|\bmax|(?<!\d\W)\bmin\b|\bstd|speed|direction|temp"
    r"|cost|price|revenue|[$€£]|diffus|direct|beam|reflect|uncert|\bsource|flag|angle|elevation"
)
"""What names the harvest in a header, and what names something else even beside such a word."""

_OF_A_FORMAT = re.compile(r"(metering\.)?totwhout .*|ac system output.*|p W")
"""The name and the unit of the harvest in the files of SMA, PVWatts and PVGIS."""

_LIGHT = re.compile(r"(?i)(m|ft)\W{0,4}[2²]|irradia|radiation")
_PVGIS_PARTS = (
    ("gb(i)", "gd(i)", "gr(i)"),
    ("poa_direct", "poa_sky_diffuse", "poa_ground_diffuse"),
)
_WIND = "wind speed is not power: convert it with the turbine's power curve first"


def named_column(given: str | int, names: Sequence[str], labels: Sequence[str], key: str) -> int:
    """The column that a user names, or numbers from 1."""
    wanted = " ".join(str(given).lower().split())
    bare = [re.sub(r"\s*[\[(].*", "", name) for name in names]
    for spellings in (labels, names, bare):
        if len(found := [n for n, text in enumerate(spellings) if text.lower() == wanted]) == 1:
            return found[0]
        if found:
            numbers = [n + 1 for n in found]
            raise InputError(f"{key} {given!r} fits several columns: give one of {numbers}")
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise unknown_name(key, given, [name for name in names if name] or [f"1 to {len(names)}"])


def choices_of(columns: Sequence[int], labels: Sequence[str]) -> list[str | int]:
    """How to name each in an option: by its label, if that is its own and safe in a shell."""
    is_safe = re.compile(r"(?!\d+$)[^\"$`\\!,]+").fullmatch
    return [
        labels[n] if labels.count(labels[n]) == 1 and is_safe(labels[n]) else n + 1
        for n in columns[:12]
    ]


def value_columns(
    names: list[str],
    labels: list[str],
    numeric: list[int],
    options: RecordOptions,
    notes: list[str],
) -> list[int]:
    """The one column that fits, or that alone is named as the harvest. PVGIS's may be in parts."""
    if options.column is not None:
        return [named_column(options.column, names, labels, "column")]
    if not numeric:
        raise InputError("found no column of values beside the time: give --column")
    lowered, words = [*map(str.lower, names)], {n: words_of(labels[n]) for n in numeric}
    parts = next(([*map(lowered.index, p)] for p in _PVGIS_PARTS if {*p} <= {*lowered}), [])
    parts *= "poa_global" not in lowered
    units = {
        n: _implied_unit(names[n], names) or labels[n] * mentions_unit(labels[n]) for n in numeric
    }
    light = {n for n in numeric if _LIGHT.search(units[n] or words[n])}
    named = {n for n in numeric if _HARVEST.search(words[n])} | {*parts[:1]}
    fit = [n for n in numeric if units[n] or n in named or re.search("power|energy", words[n])]
    if options.unit and light and {*fit} - light:
        fit = [n for n in fit if (n in light) == unit_of("", "", [], options).per_area]
    fit = fit or [n for n in numeric if "value" in words[n]] or numeric
    fair = [n for n in fit if not _OTHER.search(words[n]) or n in parts[:1]]
    # Light is the harvest only where there is no power. A wind turbine is seldom all of it.
    best = [n for n in [n for n in fair if n not in light] or fair if n in named]
    if not best and not any(n in named and (units[n] or n in fair) for n in fit):
        best = fair
    if len(best) == 1 and re.search("wind|hydro", words[best[0]]):
        best = fair
    best = [
        n for n in fit if units[n] and _OF_A_FORMAT.fullmatch(f"{lowered[n]} {units[n]}")
    ] or best
    if len(best) != 1:
        wind = f" ({_WIND})" * (not fair and any(map(_is_wind_speed, labels)))
        cause = "several columns could hold" if fair[1:] else "no column is named as"
        fit = sorted(numeric, key=lambda n: (n not in best, n not in fair, n not in fit))
        raise unclear(f"{cause} the harvest{wind}", column=choices_of(fit, labels))
    best = parts if best == parts[:1] else best
    if others := [repr(names[n]) for n in fit if n not in best and (units[n] or n in fair)]:
        took = ", ".join(repr(names[n]) for n in best)
        notes.append(f"Took {took} and passed over {', '.join(others[:12])}; --column chooses.")
    return best


def unit_of(name: str, label: str, names: Sequence[str], options: RecordOptions) -> Unit:
    """The unit that the user gives, that the label states, or that the format implies."""
    stated = label if mentions_unit(label) else _implied_unit(name.partition("+")[0], names)
    if unit := find_unit(f"({options.unit})" if options.unit else stated):
        return unit
    if _is_wind_speed(options.unit or label):
        raise InputError(f"in column {name!r}, {_WIND}")
    cause = f"{options.unit!r} is no unit" if options.unit else f"column {name!r} states no unit"
    raise unclear(
        f"{cause} of power or energy", unit=("W", "kW", "Wh", "kWh", "J", "dBm", "W/m2", "Wh/m2")
    )


def rows_named(others: pd.DataFrame, sensor: str | None) -> NDArray[np.bool_]:
    """The rows that have the sensor's name in some column, or each of its names in one."""
    rows, names = np.ones(len(others), bool), list(others.columns)
    order = sorted(range(len(names)), key=lambda n: not SENSOR_NAME.fullmatch(str(names[n])))
    columns = [_texts(others.iloc[:, n]) for n in order] if sensor else []
    is_whole = any((column == sensor).any() for column in columns)
    for name in [] if sensor is None else [sensor] if is_whole else sensor.split(","):
        found = [named for column in columns if (named := (column == name.strip()) & rows).any()]
        if not found:
            raise InputError(f"no column of names holds the sensor {name!r}: leave it out")
        rows = np.asarray(found[0])
    return rows


def rows_of_one_sensor(
    others: pd.DataFrame, seconds: Floats, options: RecordOptions
) -> NDArray[np.bool_]:
    """The rows of the chosen sensor. None of the `others` may tell rows of one time apart."""
    rows = rows_named(others, options.sensor)
    seconds, apart = seconds[rows], []
    twice = pd.Series(seconds).duplicated(keep=False).to_numpy() if others.shape[1] else rows[:0]
    for name, column in others[rows].items():
        codes, sensors = pd.factorize(column)
        if not 1 < len(sensors) <= len(codes) / 2:
            continue
        times = pd.DataFrame({"time": seconds, "sensor": codes})
        spans = times.groupby("sensor").time.agg(["min", "max"]).sort_values("min").to_numpy()
        changes = np.diff(codes) != 0
        is_stacked = changes.sum() == len(sensors) - 1 or (changes.mean() > 0.9 and len(spans) < 7)
        is_named, is_text = bool(SENSOR_NAME.fullmatch(str(name))), not is_number(str(sensors[0]))
        overlap = (spans[1:, 0] < spans[:-1, 1]).any() and (is_named or (is_stacked and is_text))
        is_key = twice.mean() > 0.1 and times.duplicated().sum() < times.time.duplicated().sum()
        if is_key or (overlap and not (options.confirm or options.say_all)):
            apart.append((not is_named, not is_text, len(sensors), name, sensors, is_key))
    if not apart:
        return rows
    *_, name, sensors, is_key = min(apart, key=lambda each: each[:3])
    listed = [
        f"{options.sensor}," * bool(options.sensor) + str(each).strip() for each in sensors[:12]
    ]
    cause = f"column {name!r} tells apart rows of the same time"
    raise unclear(cause, sensor=listed, confirm=() if is_key else True)


def _texts(column: pd.Series) -> NDArray[np.object_]:
    codes, distinct = pd.factorize(column)
    texts = np.array([*(str(cell).strip() for cell in distinct), ""], object)
    return np.asarray(texts[codes])


def _is_wind_speed(label: str) -> bool:
    return bool(re.search(r"(?i)wind.?(speed|spd|vel|gesch)|\bws\d|\bm/s\b|\bkm/h\b", label))


def _implied_unit(name: str, names: Sequence[str]) -> str:
    """The unit of a bare name that PVGIS, the NSRDB or pvlib defines."""
    if name.lower() == "p" and {"h_sun", "ws10m", "solar_elevation"} & {*map(str.lower, names)}:
        return "W"
    light = r"(clearsky )?(ghi|d[nh]i)|poa_(global|direct|\w*diffuse)|g[bdr]?\([ihn]\)"
    return "W/m2" if re.fullmatch(light, name.lower()) else ""
