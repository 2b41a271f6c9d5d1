site_name: trackbench
site_description: Run multi-target trackers on the same scenes, and see which one to trust.
copyright: © trackbench contributors, under the BSD 3-Clause licence
strict: true
# So that the built site also opens from the disk.
use_directory_urls: false
exclude_docs: tools/
not_in_nav: results/*/README.md
hooks: [docs/tools/hooks.py]
extra_css: [assets/site.css]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon: {logo: material/vector-polyline}
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey}

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - Compare trackers for a paper: walkthroughs/compare.md
      - Track a movie and get D: walkthroughs/diffusion.md
      - Add a tracker and tune it: walkthroughs/add-a-tracker.md
      - Glossary: glossary.md
  - Your data:
      - Movie formats: movies.md
      - 3-D movies: volumes.md
      - Long movies: long-movies.md
      - The viewer: viewer.md
      - Tables and exports: own-data.md
      - Calibration and diffusion: microscopy.md
      - How good the tracks are: trust.md
      - Motion: motion.md
      - Choosing a tracker: recommend.md
  - Comparing:
      - Sweeps and reports: sweeps.md
      - Tuning: tuning.md
      - Metrics: metrics.md
      - Data sets: datasets.md
      - Scenes:
          - All scenes: scenes.md
          - crossing, jiang2016: scenes/crossing.md
          - vesicles: scenes/vesicles.md
          - After ISBI 2012: scenes/isbi.md
          - Traits of real movies: scenes/traits.md
          - Assorted movies and tables: scenes/assorted.md
          - vo2009: scenes/vo2009.md
          - ants: scenes/ants.md
          - oh2004: scenes/oh2004.md
          - coalescence: scenes/coalescence.md
          - gress2012: scenes/gress2012.md
  - Trackers:
      - All trackers: trackers.md
      - The model: model.md
      - On frames:
          - rjmcmc: trackers/rjmcmc.md
          - mb_tbd: trackers/mb_tbd.md
          - mrf_mcmc: trackers/mrf_mcmc.md
      - On points:
          - The detector: trackers/detector.md
          - mcmcda: trackers/mcmcda.md
          - rbmcda: trackers/rbmcda.md
          - pmbm: trackers/pmbm.md
          - Baselines: trackers/point-baselines.md
          - Peers: trackers/peers.md
  - Results:
      - Accuracy: results/README.md
      - Speed and memory: performance.md
  - Reference:
      - Python API: python-api.md
      - API reference: reference.md
      - Your own tracker: own-tracker.md
      - Result format: result-format.md
      - Bibliography: bibliography.md
      - Architecture: architecture.md
      - Contributing: CONTRIBUTING.md
