# Interviewers pursued three in ten of those who did not answer the mailing.
title: Members' survey, with its second phase
data: ../sample_data/members.csv
design:
  second_phase: {among: first == 0, selected: pursued == 1, cells: [region]}
response: final
adjustment: {method: weighting_class, cells: [region]}
test: {variables: [years, active]}
outcomes: [gives]
labels: {years: years of membership, active: attendance at meetings, gives: donating}
