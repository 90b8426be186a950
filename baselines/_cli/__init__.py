"""The `femto` command."""

import os
import sys

import typer

from baselines._cli.bench import bench
from baselines._cli.compare import compare
from baselines._cli.reproduce import reproduce
from baselines._cli.solve import solve

app = typer.Typer(
    help="Price interference in a femtocell network, and score policies against a proven optimum.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (compare, solve, reproduce, bench):
    app.command()(command)


def main() -> None:
    """Run the command. An error is one line, unless FEMTO_TRACEBACK is set."""
    try:
        app(prog_name="femto")
    except KeyboardInterrupt:
        sys.exit(130)
    except (ValueError, TypeError, OSError, ImportError, RuntimeError, MemoryError) as error:
        if os.environ.get("FEMTO_TRACEBACK"):
            raise
        named = isinstance(error, OSError) and error.filename
        sys.exit(f"error: {error.filename}: {error.strerror}" if named else f"error: {error}")  # type: ignore[union-attr]
