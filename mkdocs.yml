site_name: gpucop
site_description: Measure, test and model dependence from ranks, on the CPU or on a CUDA GPU
# The built site opens from the disk, with no server.
use_directory_urls: false
exclude_docs: "*.py*"

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, toc.integrate]

nav:
  - From a file to a conclusion: index.md
  - Tasks:
      - Measuring dependence: measuring.md
      - When did dependence change?: change-points.md
      - Testing independence: independence.md
      - Symmetry, equality and other tests: hypotheses.md
      - Screening all pairs: pairwise.md
      - Grids and other batches: grids.md
      - Two groups of variables: vectors.md
      - Fitting and choosing a copula: fitting.md
      - Vine copulas: vines.md
      - The t copula: t-copula.md
      - Copula models: models.md
      - From a model to an answer: scenarios.md
      - Monte Carlo studies: studies.md
  - Your data and machine:
      - Time series and ties: time-series.md
      - Data and results: data.md
      - Backends: backends.md
      - Coming from R: from-r.md
  - Reference:
      - Overview: reference.md
      - reference/measures.md
      - reference/inference.md
      - reference/tests.md
      - reference/models.md
      - reference/scenarios.md
      - reference/options.md
      - reference/results.md
  - Background:
      - Methods: methods.md
      - The papers' results: papers.md
      - Performance: performance.md
      - Architecture: architecture.md

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # Anchors keep their Greek letters, as they do on GitHub.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/plain_types.py]
            filters: ["!^_"]
            line_length: 90
            members_order: source
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false
