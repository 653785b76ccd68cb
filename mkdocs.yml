site_name: eh_cvx
site_dir: out/site
strict: true
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
extra_css: [site.css]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - tutorial.md
  - The problem: [model.md, radio.md, queues.md, site.md, clock.md, sizing.md]
  - Solving:
      [solvers.md, validating.md, variants.md, online.md, studies.md, recipes.md, files.md]
  - The mathematics: [derivation.md, departures.md, figures/claims.md]
  - Looking up: [reference.md, glossary.md, benchmarks.md, architecture.md, changes.md]
