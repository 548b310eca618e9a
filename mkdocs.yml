site_name: xhhh4
theme:
  name: readthedocs
  # It would be loaded from the network.
  highlightjs: false
exclude_docs: "*.py"
validation:
  omitted_files: warn
  anchors: warn
nav:
  - index.md
  - Tutorials:
      - tutorial.md
      - series.md
      - climate.md
  - Guides:
      - data.md
      - grids.md
      - effects.md
      - strata-and-lags.md
      - checking.md
      - convergence.md
      - forecasting.md
      - real-time.md
      - under-reporting.md
      - many-fits.md
      - dask.md
      - from-r.md
      - upgrading.md
  - Explanation:
      - model.md
      - performance.md
      - architecture.md
  - Reference:
      - reference.md
      - gallery.md
      - saved-fits.md
extra_css:
  - manual.css
hooks:
  - docs/hooks.py
markdown_extensions:
  - pymdownx.highlight: {use_pygments: true}
  - pymdownx.superfences
plugins:
  - search
  - markdown-exec: {ansi: "off"}
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
