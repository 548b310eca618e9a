site_name: xhhh4
theme:
  name: readthedocs
exclude_docs: "*.py"
validation:
  omitted_files: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - series.md
  - data.md
  - model.md
  - effects.md
  - checking.md
  - forecasting.md
  - real-time.md
  - under-reporting.md
  - climate.md
  - grids.md
  - strata-and-lags.md
  - many-fits.md
  - dask.md
  - convergence.md
  - from-r.md
  - saved-fits.md
  - gallery.md
  - performance.md
  - reference.md
  - architecture.md
hooks:
  - docs/hooks.py
markdown_extensions:
  - pymdownx.highlight: {use_pygments: false}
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
