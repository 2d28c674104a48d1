# `make docs` gathers the pages in build/pages, and Zensical builds the site from this file.
site_name: IBOL
site_description: Gymnasium environments, agents and a benchmark for online resource allocation with learning
docs_dir: build/pages
site_dir: build/site
theme:
  font: false
  features: [content.code.copy, navigation.sections, search.highlight]
validation:
  links: {not_found: warn, anchors: warn}
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/source]
          options:
            docstring_style: google
            docstring_options: {warnings: false}
            show_source: false
            show_bases: false
            show_root_toc_entry: false
            separate_signature: true
            merge_init_into_class: true
            filters: ["!^_"]
nav:
  - Home: README.md
  - Tutorial: docs/tutorial.md
  - Guides:
      - Train a policy: docs/learning.md
      - Guard a policy: docs/guard.md
      - Run the benchmark: docs/benchmark.md
      - Compare agents: docs/experiments.md
      - See where one loses: docs/explain.md
      - Collect data sets: docs/datasets.md
      - Bring your own data: docs/data.md
      - Use customers' features: docs/features.md
      - Replay a log: docs/logs.md
      - Run a live system: docs/live.md
      - Add a part: docs/extending.md
  - Reference:
      - Leaderboard: docs/leaderboard.md
      - Environments: docs/environments.md
      - Agents: docs/agents.md
      - The hotel: docs/hotel.md
      - Networks: docs/network.md
      - ibol-learned: docs/ibol-learned.md
      - Guarantees and adversaries: docs/guarantees.md
      - Reading the paper: docs/paper.md
      - Performance: docs/performance.md
      - Architecture: docs/architecture.md
      - API of ibol_envs: docs/api/envs.md
      - API of ibol_agents: docs/api/agents.md
      - Examples: examples/README.md
      - Changelog: CHANGELOG.md
