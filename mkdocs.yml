site_name: fdmc-gym
site_description: Power and subcarrier allocation in full-duplex multicarrier cells
use_directory_urls: false # so that the pages also open from the disk
hooks: [docs/site_hooks.py]
exclude_docs: |
  site_hooks.py
  __pycache__/
theme:
  name: material
  font: false # the site loads nothing from other hosts
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /source/
nav:
  - index.md
  - First steps:
      - notebooks/1-first-policy.md
      - notebooks/2-train-and-rank.md
      - notebooks/3-your-own-problem.md
  - How to:
      - training.md
      - own-models.md
      - leaderboard.md
      - figures.md
      - objectives.md
      - uncertain-csi.md
      - leakage.md
      - recorded-channels.md
      - without-rl.md
      - network-environment.md
      - agents.md
  - Reference:
      - reference.md
      - environments.md
      - per-subcarrier.md
      - link.md
      - solvers.md
      - bounds.md
      - files.md
      - glossary.md
      - architecture.md
  - Results:
      - results.md
      - challenge.md
      - network.md
      - paper.md
      - performance.md
