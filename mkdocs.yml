# The site must work from file:// and fetch nothing. tests/whole/test_site.py holds it to that.
site_name: statemodel
site_description: Markov reliability models from a page of rules
site_dir: build/manual

theme:
  name: material
  font: false
  palette:
    primary: blue grey
    accent: blue
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - search.highlight

extra_css: [theme/manual.css]
extra:
  generator: false
  # The offline plugin fetches a script from the web unless one here has "iframe-worker" in its name.
  polyfills: [theme/iframe-worker-substitute.js]

hooks: [docs/theme/hooks.py]
exclude_docs: |
  *.py
  __pycache__/

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_"]
            heading_level: 2
            inherited_members: [warnings, save, to_pandas, plot]
            members_order: source
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

nav:
  - Home: index.md
  - Tutorials:
      - A pumping station: tutorial/first-model.md
      - Python: tutorial/python.md
  - Recipes:
      - recipes/choose-a-method.md
      - recipes/spares.md
      - recipes/sil.md
      - recipes/sla.md
      - recipes/adequacy.md
      - recipes/compare.md
      - recipes/parts-list.md
      - recipes/field-data.md
      - recipes/prism.md
      - recipes/cross-check.md
      - recipes/handbook.md
  - Concepts:
      - concepts/state-models.md
      - concepts/steady-state.md
      - concepts/phase-type.md
      - concepts/block-diagrams.md
      - concepts/accuracy.md
      - concepts/engines.md
      - glossary.md
  - Reference:
      - Language:
          - language/rules.md
          - language/measures.md
          - language/expressions.md
          - language/units.md
          - language/parts.md
          - language/immediate-rules.md
          - language/distributions.md
          - language/calendar.md
          - language/time-in-rates.md
          - language/blocks.md
          - language/safety.md
          - language/warnings.md
          - limits.md
      - Commands:
          - commands/index.md
          - commands/solve.md
          - commands/distribution.md
          - commands/check.md
          - commands/graph.md
          - commands/formulas.md
          - commands/simulate.md
          - commands/studies.md
          - commands/sweep.md
          - commands/sensitivity.md
          - commands/uncertainty.md
          - commands/seek.md
          - commands/fit.md
          - commands/report.md
          - commands/export.md
          - commands/examples.md
      - Python:
          - python.md
          - python-docstrings.md
      - File formats:
          - formats/tables.md
          - formats/parts-lists.md
          - formats/transition-tables.md
          - formats/prism.md
          - formats/journal.md
  - Methods:
      - methods/ctmc.md
      - methods/calendar.md
      - methods/time-in-rates.md
      - methods/regenerative.md
      - methods/regenerative-curves.md
      - methods/phase-type.md
      - methods/independent-parts.md
      - methods/truncation.md
      - methods/block-diagrams.md
      - methods/distributions.md
      - methods/maximum.md
      - methods/simulation.md
      - methods/rare-events.md
      - methods/symbolic.md
      - methods/life-data.md
      - benchmarks.md
  - Architecture: architecture.md
