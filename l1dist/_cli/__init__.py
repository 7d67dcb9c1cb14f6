"""The `l1dist` command. Its modules import the library inside each command, to start quickly."""

import sys
import warnings
from importlib import import_module

import click

from l1dist import __version__
from l1dist._errors import ClusterError, InputError, StoreError
from l1dist._kernels.jit import COMPILATION, INTERPRETER

# Each command is the function of its name in the module of its name.
_COMMANDS = (
    "demo",
    "solve",
    "path",
    "predict",
    "ingest",
    "info",
    "sweep",
    "report",
    "pagerank",
    "compile",
)

BAD_INPUT = 2
INTERRUPTED = 130
_QUIET_COMPILATION_SECONDS = 2.0


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"l1dist._cli.{cmd_name}"), cmd_name)
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="l1dist")
def commands() -> None:
    """Find certified sparse solutions of Ax ≈ b.

    Exit status: 0 converged, 1 not converged, 2 bad input.
    """


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    click.echo(f"l1dist: warning: {message}", err=True)


def run(arguments: list[str] | None = None) -> int:
    """Run a command and return its exit status; what the user can mend takes one line."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return commands.main(arguments, prog_name="l1dist", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return BAD_INPUT
    except click.ClickException as error:
        message = error.format_message()
    except (InputError, StoreError, ClusterError, OSError) as error:
        message = str(error)
    except MemoryError:
        message = "out of memory; write the matrix to a store with `l1dist ingest` and solve that"
    except click.Abort:
        click.echo("l1dist: interrupted", err=True)
        return INTERRUPTED
    click.echo(f"l1dist: error: {' '.join(message.split())}", err=True)
    return BAD_INPUT


def _mention_compilation(seconds: float) -> None:
    if seconds > _QUIET_COMPILATION_SECONDS:
        COMPILATION.watcher = None
        click.echo("l1dist: compiling kernels; later runs will find them cached", err=True)


def main() -> None:
    INTERPRETER.one_job, COMPILATION.watcher = True, _mention_compilation
    sys.exit(run())
