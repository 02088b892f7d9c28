"""The `kerbwatch` command: find a subcommand, load it alone, and turn errors into exit statuses."""

import importlib.util
import os
import sys

import click
from click.shell_completion import CompletionItem

from kerbwatch import __version__
from kerbwatch.core.errors import InputError, KerbwatchError, suggest

# A command's module is named after it and holds a click command called `command`.
# It imports what does the work inside its functions, so that `--help` loads no heavy library.
GATEWAY_COMMANDS = {
    "run": "Run the daemon.",
    "check": "Validate a config and its bundle, without connecting.",
    "status": "Show the running daemon's state.",
    "export": "Print what a gateway has stored.",
    "discover": "Listen to a broker, and print sources for its devices.",
    "decode": "Show how a message is read, or why it is not.",
    "watch": "Follow alerts, as a control room would.",
    "fleet": "List every gateway and its state.",
}
WORKSTATION_COMMANDS = {
    "demo": "Run the whole system on this machine, for about a minute.",
    "desk": "Serve a control room's live page of incidents.",
    "convert": "Print history files in the clean form.",
    "fit": "Fit models on history files and write a bundle.",
    "replay": "Run the gateway's pipeline over history files.",
    "report": "Write a page of a gateway's alerts, with their evidence.",
    "tune": "Set thresholds by answering yes or no to examples.",
    "evaluate": "Measure detectors and baselines against labels.",
    "play": "Publish history files as the sensors would.",
    "keygen": "Make the keys that sign releases.",
    "push": "Send a signed config or bundle to gateways.",
    "refit": "Collect gateways' readings, then fit, check and push.",
    "rollback": "Send gateways back to their previous release.",
    "trust": "Replace the release keys that gateways trust.",
}
_PART_OF_FIT_EXTRA = "pandas"


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*GATEWAY_COMMANDS, *WORKSTATION_COMMANDS]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in GATEWAY_COMMANDS:
            # Idle BLAS threads cost a gateway memory, and its arrays are too small to share out.
            os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
            return importlib.import_module(f"kerbwatch.commands.{cmd_name}").command
        if cmd_name not in WORKSTATION_COMMANDS:
            if ctx.resilient_parsing:
                return None
            ctx.fail(f"No such command {cmd_name!r}. {suggest(cmd_name, self.list_commands(ctx))}")
        if importlib.util.find_spec(_PART_OF_FIT_EXTRA):
            return importlib.import_module(f"kerbwatch_exporters.commands.{cmd_name}").command
        if ctx.resilient_parsing:
            return None
        raise _lacks_fit_extra(cmd_name, _PART_OF_FIT_EXTRA)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands on any install"):
            formatter.write_dl(list(GATEWAY_COMMANDS.items()))
        with formatter.section("Commands that need the `fit` extra"):
            formatter.write_dl(list(WORKSTATION_COMMANDS.items()))

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[CompletionItem]:
        """Complete from the tables, as click's own way would load every command."""
        summaries = (GATEWAY_COMMANDS | WORKSTATION_COMMANDS).items()
        names = [CompletionItem(n, help=text) for n, text in summaries if n.startswith(incomplete)]
        return names + click.Command.shell_complete(self, ctx, incomplete)

    def invoke(self, ctx: click.Context) -> object:
        try:
            return self._invoke(ctx)
        except KerbwatchError as error:
            click.echo(f"kerbwatch: {error}", err=True)
            ctx.exit(error.exit_status)
        except OSError as error:
            if isinstance(error, BrokenPipeError):
                raise  # click ends quietly when the reader of a pipe has had enough.
            cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
            click.echo(f"kerbwatch: {cause}", err=True)
            ctx.exit(2 if error.filename else 1)

    def _invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except ModuleNotFoundError as error:
            if ctx.invoked_subcommand in WORKSTATION_COMMANDS:
                raise _lacks_fit_extra(ctx.invoked_subcommand, error.name) from None
            raise


def _lacks_fit_extra(command: str, library: str | None) -> InputError:
    return InputError(
        f"`kerbwatch {command}` needs the `fit` extra ({library} is missing). "
        "Install it from the checkout with: pip install '.[fit]' (kerbwatch[fit])."
    )


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="kerbwatch")
def cli() -> None:
    """Watch traffic sensors from a roadside gateway, and raise alerts worth reading."""


def main() -> None:
    cli(sys.argv[1:], prog_name="kerbwatch")
