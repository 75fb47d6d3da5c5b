"""`python -m flows.cli` is the `intermodal` command."""

from flows.cli import main

main()
