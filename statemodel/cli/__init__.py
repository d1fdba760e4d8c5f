"""The `statemodel` command. Each command turns its options into calls of `statemodel.api`, and prints what comes."""

import errno
import gc
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from statemodel import bundled, progress
from statemodel.cli import commands, studies
from statemodel.cli.printing import prepare_streams, status_line, tell
from statemodel.diagnostics import Diagnostic, ModelError, on_command_line

_INTERRUPTED = 130
_CLOSED_PIPE = (errno.EPIPE, errno.EINVAL) if os.name == "nt" else (errno.EPIPE,)
_OTHER_NAMES = {"run": "solve", "calc": "solve", "compute": "solve", "analyze": "solve", "analyse": "solve"}
_OTHER_NAMES |= {"draw": "graph", "show": "graph", "plot": "solve --plot FILE", "validate": "check", "help": "--help"}


class _Commands(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        opens = next((at for at, word in enumerate(args) if word.startswith("'") and not os.path.lexists(word)), None)
        if opens is not None and any(word.endswith("'") for word in args[opens:]):
            ctx.fail("this shell passes single quotes on as text; use double quotes")
        first = args[0] if args else ""
        if first in _OTHER_NAMES:
            ctx.fail(f"there is no command `{first}`; try `statemodel {_OTHER_NAMES[first]}`")
        if first not in self.commands and (os.path.isfile(first) or first in bundled.examples()):
            ctx.fail(f"a command comes before the model, as in `statemodel solve {first}`")
        return super().parse_args(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """click would cut each summary to fit one line."""
        summaries = [(name, command.get_short_help_str(sys.maxsize)) for name, command in sorted(self.commands.items())]
        with formatter.section("Commands"):
            formatter.write_dl(summaries)


@click.group(
    cls=_Commands,
    commands=[*commands.COMMANDS, *studies.COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="statemodel")
def statemodel() -> None:
    """Markov reliability models: availability, reliability and downtime from a few rules.

    MODEL is a .sam file, a PRISM model, a table of transitions, or the name of a bundled example.
    To begin: statemodel solve duplex
    """


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    if arguments is None:
        # The loaded modules last as long as the process. Searching them for garbage is a tenth of a small solve.
        gc.freeze()
    prepare_streams()
    sys.exit(_run(arguments))


def _run(arguments: Sequence[str] | None) -> int:
    try:
        with on_command_line(), progress.listening(status_line.show):
            status = statemodel.main(arguments, "statemodel", standalone_mode=False)
        status_line.clear()
        sys.stdout.flush()
        return status or 0
    except click.ClickException as usage:
        status_line.clear()
        usage.show()
        return usage.exit_code
    except (click.Abort, KeyboardInterrupt) as interruption:
        # An engine may have noted how far it had come.
        tell("interrupted", *(f"  {each}" for each in getattr(interruption.__cause__ or interruption, "__notes__", ())))
        return _INTERRUPTED
    except ModelError as failure:
        tell(failure)
    except MemoryError:
        tell("error: memory ran out\n  help: make the model smaller, or close other programs")
    except OSError as failure:
        if not _is_closed_pipe(failure):
            place = f"{failure.filename}: " if failure.filename else ""
            tell(Diagnostic(f"{place}{failure.strerror or failure}"))
        # Python would try to flush the rest on exit, and complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    except Exception as failure:
        if os.environ.get("STATEMODEL_DEBUG"):
            raise
        tell(f"internal error: {type(failure).__name__}: {failure}")
        tell("  help: this is a fault in statemodel; please report it with the model (STATEMODEL_DEBUG=1 shows more)")
    return 1


def _is_closed_pipe(failure: OSError) -> bool:
    """Most failures of Windows itself also come as EINVAL, but with a code of their own."""
    return failure.errno in _CLOSED_PIPE and not failure.filename and not getattr(failure, "winerror", None)
