site_name: femto-env
strict: true
hooks: [scripts/site_index.py]
extra_css: [site.css]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]

nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - The game: [model.md, environments.md, objectives.md, interference.md, networks.md, scheduling.md, radio.md, stores.md, profiles.md, team.md, multi-agent.md]
  - Using it: [scoring.md, learning.md, clients.md, solvers.md, files.md, studies.md]
  - Measurements: [results.md, performance.md]
  - The code: [reference.md, architecture.md, contributing.md]

validation:
  anchors: warn
  omitted_files: warn

markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            merge_init_into_class: true
            separate_signature: true
            docstring_section_style: list
            filters: ["!^_"]
