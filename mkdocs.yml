# Built by `make docs`, which lays out the two folders of links that are named here.
site_name: Tripgate
docs_dir: .venv/site/pages
strict: true
use_directory_urls: false # So that the site also works from a folder.

theme:
  name: readthedocs
  highlightjs: false # It would be fetched from another host.

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.venv/site/source]
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            merge_init_into_class: true
            separate_signature: true
            show_signature_annotations: true
            show_overloads: false
            docstring_section_style: list
            filters: ["!^_"]

not_in_nav: examples/

nav:
  - README.md
  - Starting:
      - docs/adopting.md
      - docs/calls.md
      - docs/recipes.md
      - docs/testing.md
  - Running:
      - docs/production.md
      - docs/operating.md
      - docs/troubleshooting.md
      - docs/events.md
      - CHANGELOG.md
      - SECURITY.md
  - Your stack:
      - docs/agents.md
      - docs/stacks/pydantic-ai.md
      - docs/stacks/openai-agents.md
      - docs/stacks/deepagents.md
      - docs/stacks/google-genai.md
      - docs/stacks/google-adk.md
      - docs/stacks/strands.md
      - docs/stacks/langgraph.md
      - docs/stacks/langchain.md
      - docs/stacks/litellm.md
      - docs/inference.md
      - docs/streams.md
  - Details:
      - docs/fallbacks.md
      - docs/signatures.md
      - docs/errors.md
      - docs/policies.md
      - docs/simulate.md
      - docs/providers.md
  - Look-up:
      - docs/configuration.md
      - docs/reference.md
      - docs/http.md
      - docs/guarantees.md
      - docs/performance.md
      - CONTRIBUTING.md
  - Extras:
      - docs/pools.md
      - docs/rounds.md
      - docs/door.md
