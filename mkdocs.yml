site_name: gym-gensync
site_description: Synchronizing a generator to a grid whose measurements can't be trusted.
# The pages then also open from the disk. Only the search needs a server.
use_directory_urls: false
hooks: [docs/site_hooks.py]
exclude_docs: |
  site_hooks.py
  __pycache__/
not_in_nav: /files/
watch: [README.md, CONTRIBUTING.md, gym_gensync, controllers]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default, primary: teal }
    - { media: "(prefers-color-scheme: dark)", scheme: slate, primary: teal }
extra_css: [site.css]

markdown_extensions:
  - tables
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/site_hooks.py]
            docstring_style: google
            docstring_options: { returns_multiple_items: false }
            docstring_section_style: list
            filters: ["!^_", "!^model_config$"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_symbol_type_heading: true
            show_labels: false

nav:
  - Home: index.md
  - Start:
      - The manual: manual.md
      - Installing: install.md
      - The task and its terms: glossary.md
      - Limits: limits.md
      - Upgrading: upgrading.md
  - For RL researchers:
      - From a random agent to an entry: researchers.md
      - The env's specification: specification.md
      - Environments: environments.md
      - Scenarios: scenarios.md
      - Training: training.md
      - Other frameworks: frameworks.md
      - The challenge: challenge.md
      - Studies: study.md
      - Attackers: attackers.md
      - The attacker's specification: attacker-specification.md
  - For engineers:
      - From your machine to a report: engineers.md
      - Real machines: field.md
      - Fleets: fleets.md
      - Recordings: recordings.md
      - Your own synchronizer: synchronizers.md
      - The benchmark suite: benchmark.md
      - The certificate: certificate.md
  - For both:
      - Controllers: controllers.md
      - Evaluation: evaluation.md
  - Results:
      - Leaderboard: leaderboard.md
      - Harder spoofs: results/harder-spoofs.md
      - Several PMUs: results/several-pmus.md
      - Real machines: results/real-machines.md
      - Recorded grids: results/recorded-grids.md
      - The paper's settings: results/paper.md
  - For contributors:
      - Contributing: contributing.md
      - Architecture: architecture.md
      - The model and the paper: model.md
      - Extending the package: extending.md
      - Performance: performance.md
  - API reference:
      - Envs: reference/envs.md
      - Scenarios: reference/scenarios.md
      - Machines and buses: reference/machines.md
      - Controllers and filters: reference/controllers.md
      - The reference controllers: reference/shipped.md
      - Evaluation: reference/evaluation.md
      - Recordings: reference/recordings.md
      - Analysis: reference/analysis.md
      - Plants, sensors and governors: reference/parts.md
