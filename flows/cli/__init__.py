"""The `intermodal` command. Each command imports what it needs, so that all start quickly."""

from importlib import metadata
from typing import Annotated

import typer

from flows.cli import whatif
from flows.cli.failures import handled
from flows.cli.past import diff, restore
from flows.cli.studies import fetch, init, run, status
from flows.cli.terminal import prepare_process, say
from flows.cli.tools import distances, solve
from flows.cli.unattended import serve

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        say(f"intermodal {metadata.version('intermodal-siting')}")
        raise typer.Exit


@app.callback()
def intermodal(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    """Where to build rail-truck terminals, and how large."""


for command in (run, status, diff, restore, init, solve, distances, fetch, serve, whatif.sweep):
    app.command()(handled(command))

_whatif = typer.Typer(help="Run a ready-made what-if study.", no_args_is_help=True)
app.add_typer(_whatif, name="whatif")
for question in (whatif.closures, whatif.odds, whatif.scenarios, whatif.sites, whatif.paper):
    _whatif.command()(handled(question))


def main() -> None:
    """Run the command line."""
    prepare_process()
    app(prog_name="intermodal")
