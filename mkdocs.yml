site_name: hedge-backtest
strict: true
use_directory_urls: false
hooks: [docs/site/hooks.py]
exclude_docs: |
  site/*.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
extra_css: [site/manual.css]
extra:
  generator: false
  # With this name in the list, the offline plugin fetches no script of its own.
  polyfills: [site/iframe-worker.js]

plugins:
  - search:
      separator: '[\s\-.,:=()/]+'
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/site/docstrings.py]
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            line_length: 96
            heading_level: 3
            members_order: source
            filters: ["!^_"]
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_labels: false
            show_source: false

markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight
  - pymdownx.superfences

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-to:
      - Work day to day: workspace.md
      - Import vendors' files: importing.md
      - Write a strategy: strategies.md
      - Run a fund: funds.md
      - Get orders and risk: orders.md
      - Sweep settings: sweeps.md
      - Read a tearsheet: tearsheets.md
      - Study where a hedge works: studies.md
      - Hedge with proxies: proxies.md
      - Hedge straight bonds: straight-bonds.md
      - Hedge credit swaps: credit-swaps.md
      - Hedge a basket swap: baskets.md
      - Hedge a barrier option: barrier.md
      - Bring your own parts: extending.md
      - Recipes: recipes.md
  - Reference:
      - Python names: api.md
      - Commands: commands.md
      - Strategies and selections: built-in.md
      - Settings: settings.md
      - Market data: data.md
      - The convertible backtest: backtest.md
      - Clauses and calibration: clauses.md
      - Metrics: metrics.md
      - Convertible models: convertible-models.md
      - Credit models: credit-models.md
      - Limits and safety: limits.md
  - Findings:
      - On real markets: findings.md
      - Validation: validation.md
      - Benchmarks: benchmarks.md
  - The project:
      - Changelog: changelog.md
      - Contributing: contributing.md
      - Architecture: architecture.md
      - The convertible solver: solver.md
