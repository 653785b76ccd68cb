"""What the site needs beyond the pages, which are written to read well in the repository.

`python docs/hooks.py` renews the generated tables in reference.md.
"""

import html
import math
import posixpath
import re
from pathlib import Path

import eh_cvx
from eh_cvx.crosscheck.regimes import GROUPS, RECIPES

ROOT = Path(__file__).parents[1]
OUTSIDE = {"index.md": "README.md", "changes.md": "CHANGELOG.md"}
LINK = re.compile(r"(?<=\]\()(?!\w+:|#)([^)#]+)")

# Longer suffixes come first.
UNITS = {"_dbm_per_hz": "dBm/Hz", "_bits_per_hz": "bit/s/Hz", "_per_s": "1/s", "_bps": "bit/s"}
UNITS |= {"_bits": "bit", "_hz": "Hz", "_db": "dB", "_w": "W", "_j": "J", "_s": "s", "_m": "m"}
UNITS |= {"_cost": "per J", "q": "bit/J"}


def shown(default):
    if default is None or default == math.inf:
        return "none"
    return f"{default:.6g}" if isinstance(default, float) else f"`{default!r}`"


def fields_table():
    rows = ["| field | unit | default | meaning |", "|---|---|---|---|"]
    for name, field in eh_cvx.Scenario.model_fields.items():
        unit = next((unit for suffix, unit in UNITS.items() if name.endswith(suffix)), "")
        rows.append(f"| `{name}` | {unit} | {shown(field.default)} | {field.description} |")
    return "\n".join(rows)


def regimes_table():
    groups = {f'`"{name}"`': [*group] for name, group in GROUPS.items() if name != "all"}
    groups['only in `"all"`'] = [n for n in RECIPES if not any(n in g for g in groups.values())]
    rows = (f"| {name} | `{'`, `'.join(regimes)}` |" for name, regimes in groups.items())
    return "\n".join(("| group | regimes |", "|---|---|", *rows))


def with_tables(text):
    for table in (fields_table(), regimes_table()):
        header = re.escape(table.partition("\n")[0])
        text = re.sub(rf"{header}\n(\|.*\n)*", lambda _, table=table: f"{table}\n", text)
    return text


def source_of(page):
    """A page's path in the repository."""
    return OUTSIDE.get(page, f"docs/{page}")


def place_of(path):
    """Where a file of the repository lies in the site. Browsers show code that is named as text."""
    pages = {source: page for page, source in OUTSIDE.items()}
    if path in pages or path.startswith("docs/"):
        return pages.get(path, path.removeprefix("docs/"))
    return f"source/{path}" + ".txt" * (not path.endswith(".ipynb"))


def target_of(page, link):
    return posixpath.normpath(posixpath.join(posixpath.dirname(source_of(page)), link))


def on_files(files, config):
    """Add the README, the changelog, and each file of the repository that a page links to."""
    from mkdocs.structure.files import File

    def add(path):
        if place_of(path) not in files.src_uris:
            files.append(File.generated(config, place_of(path), abs_src_path=str(ROOT / path)))

    for path in OUTSIDE.values():
        add(path)
    for page in files.documentation_pages():
        for link in LINK.findall(page.content_string):
            add(target_of(page.src_uri, link))
    return files


def on_page_markdown(markdown, page, **_):
    uri = page.file.src_uri

    def moved(link):
        return posixpath.relpath(place_of(target_of(uri, link[0])), posixpath.dirname(uri) or ".")

    return re.sub(r"(?ms)^```math\n(.*?)^```", r"$$\n\1$$", LINK.sub(moved, markdown))


def on_page_content(content, **_):
    """Formulas become MathML, which needs no script and no network."""
    from latex2mathml.converter import convert

    def rendered(found):
        display = "block" if found[1] == "div" else "inline"
        if "\\" in (formula := convert(html.unescape(found[2]), display=display)):
            raise ValueError(f"a command in this formula cannot be rendered: {found[2]}")
        return formula

    return re.sub(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', rendered, content)


if __name__ == "__main__":
    reference = ROOT / "docs" / "reference.md"
    reference.write_text(with_tables(reference.read_text(encoding="utf-8")), encoding="utf-8")
