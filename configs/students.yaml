# The students of the schools that took part. Schools that refused have no rows here.
title: Students
data: ../sample_data/students.csv
design:
  weight: weight_in_school
  parent: {spec: schools.yaml, by: school}
response: responded
adjustment: {method: weighting_class, cells: [sex, special_needs]}
test:
  variables: [last_grade]
plausible_values:
  reading: [reading1, reading2, reading3, reading4, reading5]
outcomes: [reading]
labels: {last_grade: previous grade, reading: reading score, special_needs: special needs}
report: {units: [student, students]}
