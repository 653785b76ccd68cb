"""What a program can rely on: names, arguments, flags, columns and JSON keys.

`python tests/surface.py > tests/data/surfaces/COMMIT.json` freezes a release.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import tempfile
from pathlib import Path

import pandas as pd
import pydantic
import typer

import eh_cvx
from eh_cvx import cli

SMALL = {"users": 2, "subcarriers": 4, "duration_s": 0.6, "min_rate_bps": 0}
SMALL_FLAGS = [f"--{key.replace('_', '-')}={value}" for key, value in SMALL.items()]


def parameters(function):
    """Each argument's position (None if keyword-only) and default."""
    found = {}
    for position, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        default = parameter.default
        found[name] = {
            "position": None if parameter.kind > parameter.POSITIONAL_OR_KEYWORD else position,
            "required": default is parameter.empty and "VAR" not in parameter.kind.name,
            "default": None if callable(default) else repr(default),
        }
    return found


def _own_members(cls):
    owners = [base for base in cls.__mro__ if base.__module__.startswith("eh_cvx")]
    return {name for base in owners for name in vars(base) if not name.startswith("_")}


def _calls(objects):
    calls = {}
    for name in set(eh_cvx.__all__) - {"__version__"}:
        found = getattr(eh_cvx, name)
        if name not in ("Scenario", "InputError", "SolverError"):
            calls[name] = parameters(found)
        for member in _own_members(found) if isinstance(found, type) else ():
            if callable(method := getattr(found, member, None)):
                calls[f"{name}.{member}"] = parameters(method)
    calls["Scenario"] = {
        key: {"position": None, "required": False, "default": repr(field.default)}
        for key, field in eh_cvx.Scenario.model_fields.items()
    }
    calls["policy.reset"] = parameters(objects["policy priced"].reset)
    return calls


def _objects(folder):
    scenario = eh_cvx.Scenario(**SMALL)
    instance = scenario.draw()
    solution, seen = eh_cvx.solve(instance), []
    report = eh_cvx.verify(instance, solution.allocation)
    comparison = eh_cvx.compare(instance, ["dual", "clarabel"])
    return {
        "Scenario": scenario,
        "Instance": instance,
        "Solution": solution,
        "Solution.multipliers": solution.multipliers,
        "Solution.timings": solution.timings,
        "Solution.history": solution.history[0],
        "Allocation": solution.allocation,
        "Report": report,
        "Report.violations": report.violations["C1"],
        "Comparison": comparison,
        "Comparison.rows": comparison.rows[0],
        "ConicModel": eh_cvx.ConicModel(instance),
        "Run": eh_cvx.simulate(instance, lambda now: seen.append(now) or 0.1),
        "Observation": seen[0],
        "Decision": eh_cvx.Decision(0.1),
        "Harvest": eh_cvx.read_harvest(folder / "roof.csv"),
        "InfeasibleError": eh_cvx.InfeasibleError("no"),
        "policy priced": eh_cvx.make_policy("priced", scenario),
    }


def _attributes(thing):
    names = _own_members(type(thing)) | set(getattr(thing, "__dict__", ()))
    if dataclasses.is_dataclass(thing):
        names |= {field.name for field in dataclasses.fields(thing)}
    if isinstance(thing, pydantic.BaseModel):
        names -= {"model_config"}
    return sorted(name for name in names if not name.startswith("_"))


def _keys(value, path=""):
    if isinstance(value, dict):
        return {path + key for key in value}.union(
            *(_keys(inner, f"{path}{key}.") for key, inner in value.items())
        )
    return set().union(*(_keys(inner, path) for inner in value)) if type(value) is list else set()


def _printed_keys(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        cli.app([*map(str, arguments), "--json"], standalone_mode=False)
    return sorted(_keys(json.loads(printed.getvalue())))


def _flags():
    group = typer.main.get_command(cli.app)
    commands = {"": group, **group.commands}
    return {
        name: {
            flag if flag.startswith("-") else f"argument {position}": {
                "position": None,
                "required": parameter.required,
                "default": str(parameter.default),
            }
            for position, parameter in enumerate(command.params)
            for flag in parameter.opts
        }
        for name, command in commands.items()
    }


def surface(folder):
    """`calls` maps to arguments, `ordered` to lists that may only grow at the end."""
    (folder / "roof.csv").write_text(
        "time,power (W)\n2024-01-01 10:00,1\n2024-01-01 11:00,2\n", encoding="utf-8"
    )
    (folder / "study.toml").write_text(
        'draws = 2\nmethods = ["dual", "myopic"]\n[scenario]\nsubcarriers = 4\n[grid]\nusers = [2]',
        encoding="utf-8",
    )
    objects = _objects(folder)
    objects["Instance"].save(folder / "instance.json")
    objects["Solution"].save(folder / "solution.json")
    keys = {name: _attributes(thing) for name, thing in objects.items()}
    keys |= {
        "__all__": eh_cvx.__all__,
        "Solution.duals": sorted(objects["Solution"].duals),
        "Report.violations keys": sorted(objects["Report"].violations),
        "Run.summary": sorted(objects["Run"].summary()),
        "Harvest.summary": sorted(objects["Harvest"].summary()),
        "solve --json": _printed_keys("solve", *SMALL_FLAGS),
        "compare --json": _printed_keys("compare", "--solvers=dual,clarabel", *SMALL_FLAGS),
        "verify --json": _printed_keys("verify", folder / "solution.json"),
        "simulate --json": _printed_keys("simulate", *SMALL_FLAGS),
        "trace --json": _printed_keys("trace", folder / "roof.csv"),
        "sweep --json": _printed_keys("sweep", folder / "study.toml", "--jobs=1"),
        "figures --json": _printed_keys(
            "figures", "--runs=2", "--only=fig3", "--jobs=1", "--out", folder
        ),
    }
    keys["verify --json"] = [key for key in keys["verify --json"] if ".where." not in key]
    for name in ("instance.json", "solution.json"):
        keys[name] = sorted(json.loads((folder / name).read_text(encoding="utf-8")))
    ordered = {
        f"{name} fields": list(thing._fields)
        for name, thing in objects.items()
        if isinstance(thing, tuple)
    }
    for name in ("Solution", "Report", "Comparison", "Run"):
        ordered[f"{name}.to_frame"] = list(objects[name].to_frame())
    for name in ("study-results/runs.csv", "study-results/summary.csv", "fig3.csv"):
        ordered[name] = list(pd.read_csv(folder / name))
    calls = _calls(objects) | {f"eh-cvx {name}": flags for name, flags in _flags().items()}
    return {"calls": calls, "keys": keys, "ordered": ordered}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        lines = [
            f" {json.dumps(kind)}: {{\n"
            + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(part.items()))
            + "\n }"
            for kind, part in surface(Path(scratch)).items()
        ]
    print("{\n" + ",\n".join(lines) + "\n}")
