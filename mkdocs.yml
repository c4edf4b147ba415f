site_name: ddlab
site_description: Noise-cancelling qubit pulses for QCoDeS
theme:
  name: material
  font: false # the manual works offline
  features: [content.code.copy, navigation.sections]
extra_css: [manual.css]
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
            docstring_section_style: list # a table calls the keys in **kwargs required
            filters: ["!^_", "!^(widths|turns|heading|start_x|start_y|origin|averaged|step_points|sweep_points|get_idn|snapshot_base)$"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-to:
      - how-to/decide-whether-ddlab-helps.md
      - how-to/describe-my-set-up.md
      - how-to/first-day-on-a-real-awg.md
      - how-to/measure-my-line.md
      - how-to/build-a-shot.md
      - how-to/see-a-sequence.md
      - how-to/sweep-and-average.md
      - how-to/add-electrodes-and-a-second-qubit.md
      - how-to/find-and-replay.md
      - how-to/drive-a-qubit-from-a-qcm-rf.md
      - how-to/use-the-gates-in-qua.md
      - how-to/use-the-gates-in-labone-q.md
  - Explanation:
      - explanation/curve-picture.md
      - explanation/delivered-pulse.md
      - explanation/which-pulse-wins.md
      - explanation/model-limits.md
      - explanation/physics.md
      - explanation/glossary.md
  - Reference:
      - reference/designing.md
      - reference/optimising.md
      - reference/drawing.md
      - reference/prediction.md
      - reference/comparing.md
      - reference/compiling.md
      - reference/sequences.md
      - reference/electrodes.md
      - reference/measurement-scripts.md
      - reference/station-keys.md
      - reference/instruments.md
      - reference/visa-instruments.md
      - reference/library.md
      - reference/library-format.md
      - reference/files.md
      - reference/commands.md
      - reference/limits.md
      - reference/api.md
  - Validation:
      - validation/index.md
      - validation/paper.md
      - validation/designing.md
      - validation/optimising.md
      - validation/two-axis-pulses.md
      - validation/prediction.md
      - validation/compiling.md
      - validation/measured-lines.md
      - validation/sequences.md
      - validation/simulated-qubit.md
      - validation/instruments.md
      - validation/controllers.md
      - validation/scope-check.md
      - validation/drivers-and-storage.md
      - validation/benchmarks.md
  - Contributing:
      - architecture.md
      - adding-an-awg.md
