site_name: EarShare
site_description: Share earable recordings without exposing the people recorded
strict: true
use_directory_urls: false # so that the pages also open from a folder
hooks: [docs/site/hooks.py]
watch: [README.md]
exclude_docs: |
  /site/*
  !/site/style.css
extra_css: [site/style.css]

# In strict mode, each of these fails the build.
validation:
  omitted_files: warn
  not_found: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# The pages ask nothing of other hosts. Web fonts, `repo_url` and the plugin `offline` all would.
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, toc.follow]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default, primary: teal, accent: teal }
    - { media: "(prefers-color-scheme: dark)", scheme: slate, primary: teal, accent: teal }

# Only what GitHub also renders, with GitHub's anchors.
markdown_extensions:
  - pymdownx.highlight: { pygments_lang_class: true }
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/site/field_comments.py]
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            line_length: 88
            members_order: source
            preload_modules: [analytics, collectors, ingest]
            separate_signature: true
            show_attribute_values: false
            show_if_no_docstring: true
            show_labels: false
            show_overloads: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            show_symbol_type_heading: true
            signature_crossrefs: true

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/README.md
      - tutorials/share-a-study.md
      - tutorials/train-across-studies.md
      - tutorials/use-a-closed-study.md
  - For researchers:
      - website.md
      - checkouts.md
      - windows.md
      - labels.md
      - evaluating.md
      - notebooks.md
      - recordings.md
      - queries.md
      - scoring.md
      - privacy.md
      - pipelines.md
      - Each pipeline:
          - pipelines/steps.md
          - pipelines/activity.md
          - pipelines/gestures.md
          - pipelines/respiration.md
          - pipelines/heart.md
          - pipelines/head.md
  - For contributors:
      - recording.md
      - studies.md
      - formats.md
      - columns.md
      - alignment.md
      - policies.md
      - redaction.md
      - participants.md
      - recognizing-people.md
  - For operators:
      - server.md
      - operating.md
      - moderation.md
      - upgrading.md
      - threats.md
  - For developers:
      - architecture.md
      - development.md
      - benchmarks.md
      - datasets.md
  - Reference:
      - python.md
      - reference.md
      - commands.md
      - REST API: api.md
      - glossary.md
