"""Which column holds the harvest, and which hold the time."""

import re
from collections.abc import Sequence

from eh_cvx.io.harvest.stamps import looks_like_stamp
from eh_cvx.io.harvest.table import Table
from eh_cvx.io.harvest.units import mentions_unit
from eh_cvx.model.errors import InputError, unknown_name

_NOT_HARVEST = re.compile(
    r"consum|conso|verbrauch|verbruik|load|usage|used|demand|import|export|purchas|bezug|feed|grid|netz"
    r"|batter|charg|self|reactive|apparent|clear|theoretic|forecast|expected|predict|rated|nominal"
    r"|capacity|limit|uncert|source|flag|speed|direction|temp|\betrn?\b|extraterr|infrared|\bir\b"
)
_NOT_GLOBAL = re.compile(r"\bd[nh]i\b|diffus|beam|direct|reflect|g[bdr]\(")
_PRODUCTION = re.compile(
    r"produ|generat|yield|solar|\bpv|wind|turbine|harvest|output|ertrag|erzeug|opbrengst"
)
_KNOWN = re.compile(r"^(metering\.)?totwhout|ac system output|^p$")
_IN_PLANE = re.compile(r"plane|\bpoa|\bgti\b|tilted|^g\(i\)")
_HORIZONTAL = re.compile(r"\bghi\b|global|^g\(h\)")
_CALENDAR = {
    "year": "year|yr|jahr|ann[ée]e",
    "month": "month|mo|monat|mois",
    "day": "day|dy|tag|jour",
    "hour": "hour|hr|stunde|heure",
    "minute": "minute|min|mn",
}


def named_column(given: str | int, names: Sequence[str], labels: Sequence[str], key: str) -> int:
    """The column that a user names, or numbers from 1."""
    wanted = " ".join(str(given).lower().split())
    bare = [re.sub(r"\s*[\[(].*", "", name) for name in names]
    for spellings in (labels, names, bare):
        if len(found := [n for n, text in enumerate(spellings) if text.lower() == wanted]) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{key} {given!r} fits several columns: give its number, one of "
                f"{[n + 1 for n in found]}"
            )
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise unknown_name(key, given, [name for name in names if name] or [f"1 to {len(names)}"])


def value_column(names: Sequence[str], labels: Sequence[str], numeric: Sequence[int]) -> int:
    """The one column that is most clearly the harvest: production before irradiance."""
    ranks = {n: _rank(names[n], labels[n], names) for n in numeric}
    best = [n for n, rank in ranks.items() if rank == min(ranks.values())]
    if len(best) == 1 and (ranks[best[0]] < 8 or len(ranks) == 1):
        return best[0]
    if not best:
        raise InputError("found no column of values beside the time: give --column")
    choices = ", ".join(
        repr(names[n]) if names[n] else str(n + 1)
        for n in (best if len(best) > 1 else numeric)[:12]
    )
    raise InputError(
        f"the harvest could be in any of the columns {choices}: choose one with --column"
    )


def implied_unit(name: str, names: Sequence[str]) -> str:
    """The unit of a bare name that PVGIS, the NSRDB or pvlib defines."""
    if name.lower() == "p" and {"h_sun", "ws10m"} & {other.lower() for other in names}:
        return "W"
    return (
        "W/m2"
        if re.fullmatch(r"(clearsky )?(ghi|d[nh]i)|poa_global|g[bdr]?\([ihn]\)", name.lower())
        else ""
    )


def _rank(name: str, label: str, names: Sequence[str]) -> int:
    text = label.lower().replace("_", " ")
    has_unit = mentions_unit(label) or implied_unit(name, names)
    if (
        has_unit
        and _KNOWN.search(name.lower())
        and (name.lower() != "p" or implied_unit(name, names))
    ):
        return 0
    if _NOT_HARVEST.search(text) or _NOT_GLOBAL.search(text):
        return 9
    if re.search(r"m\W{0,2}[2²]|irradia|radiation", text) or implied_unit(name, names):
        return 4 if _IN_PLANE.search(text) else 5 if _HORIZONTAL.search(text) else 6
    if _PRODUCTION.search(text) and (
        has_unit or re.search(r"power|energy|produ|generat|yield", text)
    ):
        return 2 if re.search(r"\bdc\b", text) else 1
    return 3 if has_unit else 7 if re.search(r"power|energy|leistung|value", text) else 8


def calendar_columns(names: Sequence[str]) -> dict[str, int]:
    """The columns of a date that is split into year, month, day, hour and minute, if it is."""
    found = {
        part: n
        for part, pattern in _CALENDAR.items()
        for n, name in enumerate(names)
        if re.fullmatch(rf"({pattern})( ?\(.*\))?", name.lower())
    }
    return found if {"month", "day"} <= found.keys() else {}


def stamp_columns(table: Table) -> list[int]:
    """The first column of stamps, and after it one with the time of day if the first lacks it."""
    samples = {n: table.sample(n)[:20] for n in range(len(table.names))}
    stamped = [
        n
        for n, cells in samples.items()
        if cells and 2 * sum(map(looks_like_stamp, cells)) > len(cells)
    ]
    stamped = [n for n in stamped if not mentions_unit(table.labels[n])]
    clocks = [n for n in stamped if re.match(r"\d{1,2}(:\d\d| ?[ap]m)", samples[n][0].lower())]
    days = [n for n in stamped if n not in clocks]
    if whole := [n for n in days if any(":" in cell for cell in samples[n])]:
        return whole[:1]
    return days[:1] + clocks[:1]
