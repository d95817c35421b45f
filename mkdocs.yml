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
  - Start here: index.md
  - Tutorials:
      - Finance: finance.md
      - Extremes: extremes.md
      - Climate: climate.md
      - Surveys: survey.md
  - Tasks:
      - Measuring dependence: measuring.md
      - Two groups of variables: vectors.md
      - Testing independence: independence.md
      - Screening all pairs: pairwise.md
      - Symmetry, equality and other tests: hypotheses.md
      - When did dependence change?: change-points.md
      - Fitting and choosing a copula: fitting.md
      - Vine copulas: vines.md
      - The t copula: t-copula.md
      - Copula models: models.md
      - From a model to an answer: scenarios.md
      - Monte Carlo studies: studies.md
      - Time series and ties: time-series.md
      - Grids and other batches: grids.md
      - Coming from R: from-r.md
      - Coming from pyvinecopulib: from-pyvinecopulib.md
  - Explanations:
      - Ranks, copulas and tails: concepts.md
      - Measured levels: levels.md
      - Performance: performance.md
      - Methods: methods.md
      - The papers' results: papers.md
      - Architecture: architecture.md
      - Extending gpucop: extending.md
  - Reference:
      - Glossary: glossary.md
      - Data and results: data.md
      - Options, CPUs and GPUs: backends.md
      - All public names: reference.md
      - reference/measures.md
      - reference/inference.md
      - reference/tests.md
      - reference/models.md
      - reference/scenarios.md
      - reference/options.md
      - reference/results.md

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
            extensions: [docs/plain_types.py, docs/signatures.py]
            filters: ["!^_"]
            line_length: 90
            members_order: source
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false
