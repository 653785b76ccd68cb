"""The `eh-cvx` command: thin wrappers over the library."""

import atexit
import gc
import io
import os
import sys
import warnings
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import typer

from eh_cvx._version import __version__
from eh_cvx.cli import crosscheck, offline, online, records, sizing, studies
from eh_cvx.io.files import require_no_output
from eh_cvx.model.errors import InfeasibleError, InputError, SolverError
from eh_cvx.model.units import SPELL_OUT

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="rich",
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    offline.solve,
    offline.compare,
    offline.frontier,
    offline.verify,
    crosscheck.cross_check,
    online.simulate,
    sizing.size,
    studies.sweep,
    studies.figures,
    records.trace,
):
    app.command()(_command)

_EXIT_CODES = {SolverError: 1, InputError: 2, InfeasibleError: 3}


@app.callback(invoke_without_command=True)
def _overview(
    version: Annotated[bool, typer.Option("--version", help="Show the version")] = False,
) -> None:
    """Energy-efficient OFDMA allocation with energy harvesting (arXiv:1302.4721).

    Exit codes: 0 done, 1 a check or solver failed, 2 bad input, 3 infeasible.
    """
    if version:
        print(__version__)
        raise typer.Exit


def _watch_opening(event: str, arguments: tuple[Any, ...]) -> None:
    """A user's own code reads files too, and not through us."""
    if event == "open" and not isinstance(arguments[0], int) and not arguments[2] & os.O_WRONLY:
        require_no_output(os.fsdecode(arguments[0]))


@cache
def _watch_files() -> None:
    sys.addaudithook(_watch_opening)


def main() -> None:
    """Run the command. The library's errors become a message and an exit code."""
    warnings.formatwarning = lambda message, *args, **kwargs: f"warning: {message}\n"
    # In the command's own process: importing Numba makes many objects that live to the end.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):  # redirected, they have Windows' code page
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)
    sys.path.append(str(Path.cwd()))  # for a solver, variant or policy named module:name
    _watch_files()
    try:
        app(prog_name="eh-cvx")
    except (SolverError, InputError, InfeasibleError) as error:
        print(
            f"{'infeasible' if isinstance(error, InfeasibleError) else 'error'}: {error}",
            file=sys.stderr,
        )
        sys.exit(next(code for kind, code in _EXIT_CODES.items() if isinstance(error, kind)))
    except MemoryError:
        print("error: out of memory: use fewer epochs, subcarriers or users", file=sys.stderr)
        sys.exit(1)
