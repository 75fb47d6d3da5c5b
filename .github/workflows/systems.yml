# The demo and the quick tests on each system. `.ci/run` runs everything else, on Linux.
name: Systems

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 5 * * 1" # Mondays, to meet new releases of the dependencies
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.event_name }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  quick:
    name: ${{ matrix.system }}, ${{ matrix.dependencies }} dependencies
    runs-on: ${{ matrix.system }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, windows-latest, macos-latest]
        dependencies: [locked, newest]
        include:
          - dependencies: locked
            python: "3.11"
            pip-options: --constraint requirements.lock
          - dependencies: newest
            python: "3.13"
            pip-options: --upgrade --upgrade-strategy eager
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - name: Install
        run: python -m pip install ${{ matrix.pip-options }} --editable ".[dev]"
      - name: List the versions
        run: python -m pip list
      # Under Prefect and in the system's own encoding, as a user would first run it.
      - name: Run the demo
        id: demo
        run: intermodal run
      - name: Run the quick tests
        if: ${{ !cancelled() && steps.demo.outcome != 'skipped' }}
        run: python -m pytest --numprocesses 2 --dist loadfile -m "not slow"
        env:
          PYTHONUTF8: "1" # The tests read and write their own files as UTF-8.
