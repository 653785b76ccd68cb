"""A program written against a release's manual keeps working."""

import json
import re
from pathlib import Path

from surface import surface

RELEASES = sorted((Path(__file__).parent / "data" / "surfaces").glob("*.json"))
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("notebooks/*.ipynb")]
WORDS = {word for page in PAGES for word in re.findall(r"\w+", page.read_text(encoding="utf-8"))}
NEW_DEFAULTS = {
    (name, "seed"): "None"
    for name in ("Scenario.draw", "Scenario.pin", "Scenario.with_channel", "size")
}
NEW_DEFAULTS["Decision", "battery_draw_w"] = "None"
NEW_DEFAULTS |= {(name, "one_shot"): "None" for name in ("solve", "compare")}
NEW_DEFAULTS |= {(f"eh-cvx {name}", "--one-shot"): "None" for name in ("solve", "compare")}
GONE = "ConicModel.constraints"
"""As CHANGELOG.md announces them."""


def is_shown(name):
    return re.split(r"[. ]", name)[-1].strip("-").replace("-", "_") in WORDS


def breaks(released, now):
    for name, arguments in released["calls"].items():
        if (current := now["calls"].get(name)) is None:
            yield from [f"{name} is gone"] * is_shown(name)
            continue
        for key, was in arguments.items():
            kept = was, was | {"default": NEW_DEFAULTS.get((name, key), was["default"])}
            if is_shown(key) and current.get(key) not in kept:
                yield f"{name}: {key} was {was} and is {current.get(key)}"
        for key in current.keys() - arguments.keys():
            if current[key]["required"]:
                yield f"{name}: {key} is new and required"
    for name, keys in (released["keys"] | released["ordered"]).items():
        lost = filter(is_shown, set(keys) - set((now["keys"] | now["ordered"]).get(name, ())))
        yield from (f"{name} lacks {key}" for key in lost if GONE not in (name, f"{name}.{key}"))


def test_nothing_released_is_lost_or_changed(tmp_path):
    now = surface(tmp_path)
    assert RELEASES
    for path in RELEASES:
        assert list(breaks(json.loads(path.read_text(encoding="utf-8")), now)) == []
