# A panel's last wave, tested against the full sample that was drawn for its first.
title: Panel, third wave
data: ../sample_data/panel.csv
response: wave3
adjustment:  # one step for each wave, which may use what the waves before it found
  - {method: weighting_class, cells: [age, sex], stage: wave1}
  - {method: propensity, model: [age, education], stage: wave2}
  - {method: propensity, model: [age, education]}
test: {variables: [voted, urban]}
