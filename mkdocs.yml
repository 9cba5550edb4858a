site_name: gridmeta
site_description: Load flow, optimal dispatch and microgrid scheduling on pandapower networks
site_dir: build/manual
strict: true
use_directory_urls: false  # so that the built pages also open from a folder

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, toc.integrate]
extra_css: [manual.css]

hooks: [docs/_hooks.py]
exclude_docs: |
  _hooks.py
  __pycache__/
  *-results/

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Start: index.md
  - Tutorials:
      - Your own network: tutorial_dispatch.md
      - A site from downloads: tutorial_site.md
      - Your own solver: tutorial_paper.md
  - Networks:
      - load_flow.md
      - dispatch.md
      - The lower bound: bound.md
      - outages.md
      - pareto.md
      - Repair: repair.md
  - Schedules:
      - Scheduling: schedule.md
      - The site file: site.md
      - profiles.md
      - A whole feeder: feeder.md
  - Problems and solvers:
      - equations.md
      - pyomo.md
      - solvers.md
      - auto.md
      - studies.md
      - benchmarks.md
  - Reference:
      - interface.md
      - reference.md
      - The equations: model.md
      - Added columns: columns.md
      - formats.md
      - cases.md
      - glossary.md
  - Evidence:
      - performance.md
      - The papers: papers.md
  - The project:
      - upgrading.md
      - licences.md
      - architecture.md
