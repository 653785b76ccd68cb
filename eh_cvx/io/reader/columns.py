"""Which column holds the harvest, and which rows if several sensors share it."""

import re
from collections.abc import Sequence
from enum import IntEnum

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eh_cvx.io.reader.numbers import is_number
from eh_cvx.io.reader.stamps import words_of
from eh_cvx.io.reader.units import Unit, find_unit, mentions_unit
from eh_cvx.io.record_options import RecordOptions
from eh_cvx.model.errors import InputError, unknown_name
from eh_cvx.model.values import Floats

_Rank = IntEnum("_Rank", "KNOWN MADE DC ANY PLANE GHI GLOBAL LIGHT BARE_POWER VALUE UNKNOWN OTHER")
"""How clearly a name means the harvest: production, any power, irradiance, then the rest."""

SENSOR_NAME = re.compile(
    r"(?i)\W*((entity|sensor|device|inverter|site|station|meter|channel|plant|system|turbine|tag"
    r"|series|variable|parameter|field|metric|serial|source)[ _]?(id|key|name|no|number|sn)?"
    r"|id|name)"
)
_NOT_HARVEST = re.compile(
    r"consum|\bconso(?!l)|verbrauch|verbruik|(?<!down)load|usage|\bused|demand|import|export|bezug"
    r"|purchas|feed|grid|netz|batter|charg|self|reactive|apparent|\bclear|theoretic|forecast"
    r"|expected|predict|\brated|nominal|capacity|limit|uncert|\bsource|flag|speed|direction|\btoa\b"
    r"|(?<!at)temp|\betrn?\b|extraterr|infrared|\bir\b|\bpeak|\bmax|(?<!\d\W)\bmin(imum)?\b|\bstd"
    r"|cost|kosten|pri[cj]|preis|tarif|revenue|earn|income|saving|erl[öo]s|[$€£]|\b(eur|usd|vat|co2)\b"
)
_NOT_GLOBAL = re.compile(r"\b[bd][nh]i\b|diffus|beam|direct|reflect|g[bdr]\(")
_SOURCES = r"(sol[ae]i?r|\b[pf]v|[pf]h?otovolta|mppt)", r"(wind|turbine|[ée]oli)", r"(hydro|wasser)"
_PRODUCTION = re.compile(
    "|".join((*_SOURCES, "produ|generat|yield|harvest|output|ertrag|erzeug|opbrengst"))
)
_KNOWN = re.compile(r"^(metering\.)?totwhout|ac system output|^p$")
_IN_PLANE = re.compile(r"plane|\bpoa|\bgti\b|tilted|^g\(i\)")
_HORIZONTAL = re.compile(r"\bghi\b|global|^g\(h\)")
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


def value_columns(
    names: list[str],
    labels: list[str],
    numeric: list[int],
    options: RecordOptions,
    notes: list[str],
) -> list[int]:
    """The column that is most clearly the harvest, or the three parts of PVGIS's irradiance."""
    if options.column is not None:
        return [named_column(options.column, names, labels, "column")]
    ranks, lowered = (
        {n: _rank(names[n], labels[n], names) for n in numeric},
        [*map(str.lower, names)],
    )
    parts = next(
        ([*map(lowered.index, each)] for each in _PVGIS_PARTS if {*each} <= {*lowered}), []
    )
    ranks |= dict.fromkeys(parts[:1] * ("poa_global" not in lowered), _Rank.PLANE)
    light = [n for n, rank in ranks.items() if _Rank.PLANE <= rank <= _Rank.LIGHT]
    bare = [n for n, rank in ranks.items() if rank == _Rank.BARE_POWER]
    pool = light if light and options.unit and unit_of("", "", [], options).per_area else [*ranks]
    best = [n for n in pool if ranks[n] == min(map(ranks.__getitem__, pool))]
    if bare and best[0] in light and pool is not light:  # power comes first, if it has a unit too
        stated = mentions_unit(labels[best[0]]) or _implied_unit(names[best[0]], names)
        best = bare + best * bool(stated and not options.unit)
    if len(best) == 1 and ranks[best[0]] in (_Rank.MADE, _Rank.DC):
        powers = [n for n in pool if ranks[n] <= _Rank.ANY and n != best[0]]
        best += [n for n in powers if _rivals(words_of(labels[best[0]]), words_of(labels[n]))]

    def listed(columns: Sequence[int]) -> str:
        return ", ".join(repr(names[n]) if names[n] else str(n + 1) for n in columns[:12])

    if not best:
        raise InputError("found no column of values beside the time: give --column")
    if len(ranks) > 1 and ranks[best[0]] >= _Rank.UNKNOWN:
        wind = f" ({_WIND})" * any(map(_is_wind_speed, labels))
        raise InputError(f"no name among {listed(numeric)} means a harvest{wind}: give --column")
    if len(best) > 1:
        fix = "choose one with --column"
        raise InputError(f"the harvest could be in any of the columns {listed(best)}: {fix}")
    best = parts if best == parts[:1] else best
    fair = [n for n in ranks if ranks[n] < _Rank.UNKNOWN or mentions_unit(labels[n])]
    if others := sorted((n for n in fair if n not in best), key=ranks.__getitem__):
        notes.append(f"Took {listed(best)} and passed over {listed(others)}; --column chooses.")
    elif ranks[best[0]] == _Rank.OTHER:
        fix = "choose it with --column if it is one"
        raise InputError(f"the only values are in {listed(best)}, which names no harvest: {fix}")
    return best


def unit_of(name: str, label: str, names: Sequence[str], options: RecordOptions) -> Unit:
    """The unit that the user gives, that the label states, or that the format implies."""
    stated = label if mentions_unit(label) else _implied_unit(name.partition("+")[0], names)
    if unit := find_unit(f"({options.unit})" if options.unit else stated):
        return unit
    if _is_wind_speed(options.unit or label):
        raise InputError(f"in column {name!r}, {_WIND}")
    cause = f"{options.unit!r} is no unit" if options.unit else f"column {name!r} states no unit"
    raise InputError(f"{cause} of power or energy: give --unit, such as W, kWh, J, W/m2 or Wh/m2")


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
        if is_key or (overlap and not options.confirm):
            apart.append((not is_named, not is_text, len(sensors), name, sensors, is_key))
    if not apart:
        return rows
    *_, name, sensors, is_key = min(apart, key=lambda each: each[:3])
    listed = [str(sensor).strip() for sensor in sensors[:12]]
    fix = "choose one with --sensor"
    fix += f', as "{options.sensor},{listed[0]}"' if options.sensor else ""
    fix += "" if is_key else ", or give --confirm if they are one record"
    raise InputError(f"column {name!r} tells apart rows of the same time, as {listed}: {fix}")


def _texts(column: pd.Series) -> NDArray[np.object_]:
    codes, distinct = pd.factorize(column)
    texts = np.array([*(str(cell).strip() for cell in distinct), ""], object)
    return np.asarray(texts[codes])


def _rivals(best: str, other: str) -> bool:
    """Whether another power may be another source. Off the grid, AC output is the load."""
    ours, theirs = ([bool(re.search(each, text)) for each in _SOURCES] for text in (best, other))
    may_be_load = re.search(r"out|generator|diesel", best) and not re.search(r"pv|solar", best)
    return ours != theirs and (any(ours[1:]) or any(theirs[1:]) or bool(may_be_load and theirs[0]))


def _is_wind_speed(label: str) -> bool:
    return bool(re.search(r"(?i)wind.?(speed|spd|vel|gesch)|\bws\d|\bm/s\b|\bkm/h\b", label))


def _implied_unit(name: str, names: Sequence[str]) -> str:
    """The unit of a bare name that PVGIS, the NSRDB or pvlib defines."""
    if name.lower() == "p" and {"h_sun", "ws10m", "solar_elevation"} & {*map(str.lower, names)}:
        return "W"
    light = r"(clearsky )?(ghi|d[nh]i)|poa_(global|direct|\w*diffuse)|g[bdr]?\([ihn]\)"
    return "W/m2" if re.fullmatch(light, name.lower()) else ""


def _rank(name: str, label: str, names: Sequence[str]) -> int:
    text, implied = words_of(label), _implied_unit(name, names)
    has_unit = mentions_unit(label) or implied
    if has_unit and _KNOWN.search(name.lower()) and (name.lower() != "p" or implied):
        return _Rank.KNOWN
    if _NOT_HARVEST.search(text) or _NOT_GLOBAL.search(text):
        return _Rank.OTHER
    if re.search(r"(m|ft)\W{0,4}[2²]|irradia|radiation", text) or implied:
        level = _Rank.GHI if name.lower() == "ghi" else _Rank.GLOBAL
        level = level if _HORIZONTAL.search(text) else _Rank.LIGHT
        return _Rank.PLANE if _IN_PLANE.search(text) else level
    if _PRODUCTION.search(text) and (
        has_unit or re.search(r"power|energy|produ|genera|yield", text)
    ):
        return _Rank.DC if re.search(r"\bdc\b", text) else _Rank.MADE
    if has_unit:
        return _Rank.ANY
    if re.search(r"power|energy|leistung|^p ?(ac|dc|mp)?$", text):
        return _Rank.BARE_POWER
    return _Rank.VALUE if "value" in text else _Rank.UNKNOWN
