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
  - Reference:
      - The language: language.md
      - Families, and what init writes: models.md
      - Rows and responses: rows.md
      - Other questions: questions.md
      - Several responses: responses.md
      - Summaries and sites: summaries.md
      - How a run selects: tests.md
      - Effects: effects.md
      - Genotypes: genotypes.md
      - Guarantees: guarantees.md
      - Data files: data.md
      - Genotype files: genotype-files.md
      - Reports and plots: reports.md
      - Commands and Python: api.md
      - Python reference: python.md
      - Importance statistics: statistics.md
      - Algorithms: methods.md
  - Measurements:
      - The rate on real data: real-data.md
      - Simulation and power: power.md
      - Speed: speed.md
      - Genomes and clusters: scale.md
  - Development:
      - Architecture: architecture.md
      - Tests and compatibility: development.md
