"""A program written against a release keeps working."""

import json
from pathlib import Path

from surface import surface

RELEASES = sorted((Path(__file__).parent / "data" / "surfaces").glob("*.json"))
NEW_DEFAULTS = {
    (name, "seed"): "None"
    for name in ("Scenario.draw", "Scenario.pin", "Scenario.with_channel", "size")
}
NEW_DEFAULTS["Decision", "battery_draw_w"] = "None"
NEW_DEFAULTS |= {(name, "one_shot"): "None" for name in ("solve", "compare")}
NEW_DEFAULTS |= {(f"eh-cvx {name}", "--one-shot"): "None" for name in ("solve", "compare")}
GONE = "ConicModel.constraints"
"""As CHANGELOG.md announces them."""


def breaks(released, now):
    for name, arguments in released["calls"].items():
        current = now["calls"].get(name)
        if current is None:
            yield f"{name} is gone"
            continue
        yield from (
            f"{name}: {key} was {was} and is {current.get(key)}"
            for key, was in arguments.items()
            if current.get(key)
            not in (was, was | {"default": NEW_DEFAULTS.get((name, key), was["default"])})
        )
        for key in current.keys() - arguments.keys():
            if current[key]["required"]:
                yield f"{name}: {key} is new and required"
    for name, keys in released["keys"].items():
        lost = set(keys) - set(now["keys"][name]) if name != GONE else ()
        yield from (f"{name} lacks {key}" for key in lost if f"{name}.{key}" != GONE)
    for name, columns in released["ordered"].items():
        if now["ordered"][name][: len(columns)] != columns:
            yield f"{name} no longer starts with {columns}"


def test_nothing_released_is_lost_moved_or_changed(tmp_path):
    now = surface(tmp_path)
    assert RELEASES
    for path in RELEASES:
        assert list(breaks(json.loads(path.read_text(encoding="utf-8")), now)) == []
