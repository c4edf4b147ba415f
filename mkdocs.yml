site_name: ddlab
site_description: Noise-cancelling qubit pulses for QCoDeS
theme:
  name: material
  font: false # the manual works offline
  features: [content.code.copy, navigation.sections]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., drivers]
          options:
            docstring_options: {warn_unknown_params: false, warn_missing_types: false} # for **kwargs
            filters: ["!^_", "!^(widths|turns|heading|start_x|start_y|origin|averaged|step_points|sweep_points)$"]
            heading_level: 3
            members_order: source
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-to:
      - how-to/decide-whether-ddlab-helps.md
      - how-to/describe-my-set-up.md
      - how-to/find-and-replay.md
  - Physics:
      - explanation/curve-picture.md
      - explanation/delivered-pulse.md
      - explanation/which-pulse-wins.md
      - explanation/model-limits.md
      - explanation/glossary.md
      - explanation/physics.md
      - validation/index.md
      - validation/prediction.md
      - validation/designing.md
      - validation/compiling.md
      - validation/paper.md
      - reference/prediction.md
      - reference/comparing.md
  - Pulses:
      - reference/designing.md
      - reference/optimising.md
      - validation/optimising.md
      - reference/drawing.md
      - reference/compiling.md
      - reference/sequences.md
      - reference/electrodes.md
      - how-to/build-a-shot.md
      - how-to/sweep-and-average.md
      - how-to/see-a-sequence.md
      - how-to/add-electrodes-and-a-second-qubit.md
      - validation/sequences.md
      - validation/simulated-qubit.md
  - In the lab:
      - reference/measurement-scripts.md
      - reference/instruments.md
      - reference/visa-instruments.md
      - how-to/first-day-on-a-real-awg.md
      - how-to/measure-my-line.md
      - how-to/use-the-gates-in-qua.md
      - how-to/use-the-gates-in-labone-q.md
      - how-to/drive-a-qubit-from-a-qcm-rf.md
      - validation/controllers.md
      - validation/two-axis-pulses.md
      - validation/measured-lines.md
      - validation/drivers-and-storage.md
      - validation/instruments.md
      - validation/scope-check.md
  - Data:
      - reference/library.md
      - reference/library-format.md
      - reference/files.md
  - Reference:
      - validation/benchmarks.md
      - reference/api.md
      - reference/commands.md
      - reference/station-keys.md
      - reference/limits.md
      - architecture.md
      - adding-an-awg.md
