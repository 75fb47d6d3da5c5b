"""The `intermodal` command. Each command imports what it needs, so that all start quickly."""

import typer

from flows.cli import whatif
from flows.cli.failures import handled
from flows.cli.studies import fetch, init, run, status
from flows.cli.terminal import prepare_process
from flows.cli.tools import distances, solve
from flows.cli.unattended import serve

app = typer.Typer(
    help="Where to build rail-truck terminals, and how large.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (run, status, init, solve, distances, fetch, serve, whatif.sweep):
    app.command()(handled(command))

_whatif = typer.Typer(help="Run a ready-made what-if study.", no_args_is_help=True)
app.add_typer(_whatif, name="whatif")
for question in (whatif.closures, whatif.odds, whatif.scenarios, whatif.sites, whatif.paper):
    _whatif.command()(handled(question))


def main() -> None:
    """Run the command line."""
    prepare_process()
    app(prog_name="intermodal")
