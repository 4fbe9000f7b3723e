site_name: ckdsl
site_description: Controlled variable selection with conditional knockoffs
use_directory_urls: false

theme:
  name: material
  font: false
  palette:
    primary: blue grey
    accent: blue
  features: [navigation.sections, toc.integrate, navigation.footer, content.code.copy, search.highlight]
extra_css: [style.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            members_order: source
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

nav:
  - Home: index.md
  - Your first table: tutorial.md
  - The idea:
      - How it works: knockoffs.md
      - Glossary: glossary.md
  - Worked studies:
      - A declared model on wide data: worked/wide.md
      - A density of your own: worked/density.md
      - A clinical table: worked/clinical.md
      - Repeated measures: worked/repeated.md
      - A genome: worked/genome.md
  - Guides:
      - Which model and rows: guides/choosing.md
      - Nothing was selected: guides/nothing-selected.md
      - The grade is contradicted: guides/contradicted.md
      - Coming from other tools: guides/coming-from.md
      - From R: guides/r.md
      - Trying it on planted signals: simulation.md
  - Writing a model:
      - The language: language.md
      - What init writes: init.md
      - Models of the covariates: models.md
      - Rows and responses: rows.md
      - Other questions: questions.md
      - Several responses: responses.md
      - Genotypes: genotypes.md
      - How a run selects: tests.md
      - Importance statistics: statistics.md
  - Running it:
      - Data files: data.md
      - Genotype files: genotype-files.md
      - Summaries and sites: summaries.md
      - Commands and Python: api.md
      - Python reference: python.md
  - Reading a result:
      - Guarantees: guarantees.md
      - Effects: effects.md
      - Reports and plots: reports.md
  - Measurements:
      - The rate on real data: real-data.md
      - Power: power.md
      - Speed: speed.md
      - Genomes and clusters: scale.md
  - Development:
      - Algorithms: methods.md
      - Architecture: architecture.md
      - Tests and compatibility: development.md
