site_name: proxring
site_description: Optimize together without sharing data
site_dir: build/site
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  # The site loads nothing from outside.
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          # `make docs` lays the package out there as it is installed.
          paths: [build/package]
          options:
            heading_level: 3
            members_order: source
            show_root_heading: true
            show_root_full_path: false
            show_signature: false
            show_source: false
            show_bases: false
            docstring_section_style: list

nav:
  - Home: index.md
  - Start:
      - Tutorial: tutorial.md
      - Regression: regression.md
      - A day-ahead market: day-ahead.md
      - Mappings: mappings.md
  - Between organizations:
      - Separate hosts: hosts.md
      - A site's policy: policy.md
      - Containers and clusters: compose.md
      - What leaks: privacy.md
      - A private fit: private-fit.md
  - Research:
      - The paper's experiment: paper.md
      - Experiments: experiments.md
      - A method of your own: own-method.md
  - Reference:
      - Scenario files: reference/scenarios.md
      - Studies: reference/studies.md
      - Tables: reference/tables.md
      - Functions and sets: reference/terms.md
      - Models: reference/models.md
      - Methods: reference/methods.md
      - Running: reference/running.md
      - Results: reference/results.md
      - Audit: reference/audit.md
      - Python: reference/python.md
      - API: reference/api.md
      - Examples: reference/examples.md
      - Limits: reference/limits.md
      - Performance: reference/performance.md
      - Versions: reference/versions.md
  - Internals:
      - Protocol: internals/protocol.md
      - The splitting: internals/consensus.md
      - Its ops: internals/ops.md
      - Verdicts: internals/verdicts.md
      - Newton's method: internals/newton.md
      - Cuts: internals/cuts.md
      - Noise: internals/noise.md
