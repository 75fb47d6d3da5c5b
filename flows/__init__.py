"""How the pipeline is run: Prefect flows, schedules and the command line."""
