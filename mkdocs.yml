# `make site` builds the manual into site/. Paths are from the repository's root: see docs/hooks.py.
site_name: intermodal
site_description: Where to build rail-truck terminals, and how large
hooks: [docs/hooks.py]
watch: [README.md, data/README.md]
use_directory_urls: false  # so that the pages also open from a disk

strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # It would be fetched from the internet.
  navigation_depth: 2
extra_css: [docs/site.css]

markdown_extensions:
  - toc:
      permalink: "#"

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            members_order: source
            show_root_heading: true
            show_source: false

nav:
  - Home: README.md
  - For the planner:
      - Screen a state for a railroad: docs/tasks/screen.md
      - Appraise one project: docs/tasks/project.md
      - A state's own study: docs/tasks/public.md
      - Add your shippers and capacities: docs/tasks/own-data.md
      - Answer a board's what-ifs: docs/tasks/board.md
      - Run every week: docs/tasks/schedule.md
      - Read the report: docs/report.md
      - Limits: docs/limits.md
      - Glossary: docs/glossary.md
  - Method, for the analyst:
      - One lane worked by hand: docs/worked-lane.md
      - The model: docs/model.md
      - Ports, terminals and the region: docs/freight.md
      - The appraisal: docs/appraisal.md
      - What-if studies: docs/whatif.md
      - The solver: docs/solver.md
      - How well it forecasts: docs/calibration.md
      - Bundled data: data/README.md
  - Reference, for the engineer:
      - Command line: docs/cli.md
      - The study file: docs/study.md
      - Input files: docs/inputs.md
      - Accepted headers and tags: docs/headers.md
      - Road and rail networks: docs/networks.md
      - Stages and outputs: docs/stages.md
      - Checks and kept results: docs/checks.md
      - Running unattended: docs/running.md
      - Python: docs/python.md
      - Python reference: docs/api.md
      - Benchmarks: docs/benchmarks.md
      - Upgrading: docs/upgrading.md
      - Development: docs/development.md
