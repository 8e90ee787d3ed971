site_name: bayeslong
site_description: Longevity risk priced with a posterior distribution for every price
use_directory_urls: false
strict: true
validation:
  anchors: warn
  omitted_files: warn
exclude_docs: |
  hooks.py
  __pycache__/
hooks: [docs/hooks.py]

theme:
  name: readthedocs
  highlightjs: false
extra_css: [manual.css]

markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc: { toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            docstring_section_style: list
            heading_level: 3
            inherited_members: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - index.md
      - concepts.md
      - how_to.md
      - notebooks/tour.md
  - Use:
      - study_file.md
      - data.md
      - python.md
      - papers.md
      - outputs.md
      - tasks.md
  - Models:
      - improvements.md
      - best_estimates.md
      - models.md
      - workflow.md
      - trend_risk.md
      - populations.md
      - forward_rates.md
      - affine.md
      - multi_cohort.md
      - rates.md
  - Prices:
      - instruments.md
      - principles.md
      - notebooks/principles.md
      - hedging.md
      - compatibility.md
  - Your own:
      - own_model.md
      - notebooks/own_model.md
      - scenarios.md
      - extending.md
  - Evidence:
      - validation.md
      - backtests.md
      - performance.md
  - Papers:
      - leung_fung_ohare.md
      - notebooks/leung_fung_ohare.md
      - bravo_nunes.md
      - notebooks/bravo_nunes.md
      - xu_sherris_ziveyi.md
      - notebooks/xu_sherris_ziveyi.md
      - hunt_blake.md
      - notebooks/hunt_blake.md
      - cui.md
      - notebooks/cui.md
  - Reference:
      - api.md
      - upgrading.md
      - architecture.md
      - development.md
      - Credits: bayeslong/data/bundle/README.md
