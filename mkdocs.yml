site_name: somnedge
site_description: Sleep models from overnight recordings to microcontroller firmware
strict: true
use_directory_urls: false # So that site/index.html opens from disk.
theme:
  name: readthedocs
  highlightjs: false # It would be fetched from another site.
hooks:
  - tools/command_options.py
exclude_docs: |
  results/models/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Installing: install.md
  - Tutorials:
      - tutorials/night.md
      - tutorials/model.md
      - tutorials/board.md
  - Firmware:
      - Flash a board: wearable.md
      - Wiring:
          - boards/sensor.md
          - boards/nrf52840-dk.md
          - boards/nucleo-f401re.md
          - boards/pico.md
      - export.md
      - streaming.md
      - recurrent.md
      - tflm-firmware.md
  - Nights:
      - scoring.md
      - quality.md
      - data.md
      - downloads.md
      - ppg.md
      - psg.md
      - Train on your own data: training.md
      - workbench.md
      - scale.md
  - Models:
      - somnstream.md
      - somnnet.md
      - pulse-stager.md
      - ppg-minis.md
      - ppg-stager.md
      - ppg-apnea.md
      - sleepnet.md
      - arousal-lstm.md
  - Validation:
      - validation/apnea.md
      - validation/oximetry.md
      - validation/pulse.md
      - validation/studies.md
      - validation/wearable.md
      - validation/platforms.md
      - validation/cycles.md
  - Results:
      - benchmarks.md
      - results/sheet.md
      - results/hospitals.md
      - results/accuracy.md
      - results/speed.md
      - results/paper.md
      - results/binarization.md
      - results/minis.md
      - results/jiang.md
      - results/host.md
      - results/study-training.md
  - Reference:
      - glossary.md
      - commands.md
      - Formats, and Python and C names: interfaces.md
      - protocol.md
  - For contributors:
      - architecture.md
      - extending.md
      - compiler.md
      - firmware.md
