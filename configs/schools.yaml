# The schools of an assessment, with a substitute for each that refused. See students.yaml.
title: Schools
data: ../sample_data/schools.csv
design: {weight: weight, strata: stratum}
response: {column: responded, substitutes: {id: school, replaces: replaces}}
adjustment: {method: weighting_class, cells: [stratum]}
test:
  variables: [poverty, sector]
report: {units: [school, schools]}
