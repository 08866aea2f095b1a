site_name: panelreg
use_directory_urls: false  # so that the site also opens from a folder
exclude_docs: "*.py\n__pycache__"
hooks: [docs/build_site.py]
theme:
  name: readthedocs
  highlightjs: false
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/build_site.py:KeepLayout]
            docstring_style: null
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            filters: ["!^_"]
nav:
  - Home: index.md
  - Start: [tutorial.md, commands.md, formula.md, files.md]
  - Estimators: [estimators.md, counts-and-choices.md, staggered.md, fama-macbeth.md, mean-group.md, grouped-effects.md]
  - Inference: [standard-errors.md, conventions.md, few-clusters.md, after-the-fit.md, audit.md]
  - Output: [describing.md, tables.md, saving.md]
  - Evidence: [stata.md, cross-checks.md, replication.md, performance.md, larger-than-memory.md]
  - Look up: [reference.md, interface.md, papers.md, architecture.md]
