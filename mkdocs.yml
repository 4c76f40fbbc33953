site_name: streamlrd
site_description: Estimate the long memory of a stream as it arrives
use_directory_urls: false
extra_css: [site.css]
theme:
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            extensions: [docs/docstrings.py]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
markdown_extensions:
  - admonition
  - l2m4m:LaTeX2MathMLExtension  # Equations as MathML, which needs no script.
  - pymdownx.details
  - pymdownx.highlight
  - pymdownx.snippets: {check_paths: true}
  - pymdownx.superfences
  - tables
  - toc: {permalink: true, toc_depth: 3}
validation: {anchors: warn, omitted_files: warn, unrecognized_links: warn}
nav:
  - Home: index.md
  - Tutorial:
      - tutorial.md
      - notebook.md
  - How-to guides:
      - results.md
      - choosing.md
      - streams.md
      - whole-series.md
      - scales.md
      - means-and-forecasts.md
      - recipes.md
      - studies.md
      - beyond.md
      - monitoring.md
      - alerts.md
      - checkpoints.md
      - spark.md
  - Reference:
      - glossary.md
      - api.md
      - command-line.md
      - files.md
      - interval.md
      - changelog.md
  - Methods and evidence:
      - methods.md
      - running.md
      - published-methods.md
      - limits.md
      - accuracy.md
      - speed.md
      - references.md
