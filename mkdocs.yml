site_name: bayesweight
site_description: Why do your participants distort probabilities?
use_directory_urls: false  # So that the built manual opens from a disk, with no server.

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

nav:
  - Start:
      - index.md
      - tutorial.md
  - Guides:
      - data.md
      - price-lists.md
      - groups.md
      - differences.md
      - comparison.md
      - types.md
      - predicting.md
      - planning.md
      - priors.md
      - published.md
      - command-line.md
      - r.md
  - Explanations:
      - models.md
      - prospects.md
      - pricing.md
      - choice.md
      - inference.md
      - findings.md
  - Evidence:
      - validation.md
      - claims.md
      - performance.md
  - Notebooks:
      - notebooks/1_getting_started.ipynb
      - notebooks/2_three_tasks.ipynb
      - notebooks/3_adaptation.ipynb
      - notebooks/4_group_analysis.ipynb
      - notebooks/5_your_own_encoding.ipynb
      - notebooks/6_inside_your_own_model.ipynb
      - notebooks/7_visits_and_reliability.ipynb
      - notebooks/8_planning.ipynb
  - Reference:
      - api.md
      - architecture.md

exclude_docs: |
  *.py
  __pycache__/

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

hooks: [docs/equations.py]

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocs-jupyter: { include: ["*.ipynb"], include_requirejs: false, cache: false }
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            members_order: source
            filters: ["!^_"]
