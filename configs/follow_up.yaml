# Some nonrespondents returned a short form, which asked whether they donate.
title: Members' survey, with its short form
data: ../sample_data/members.csv
response: first
adjustment: {method: weighting_class, cells: [region, active]}
follow_up: {answered: short_form == 1, variables: [gives], cells: [active]}
test: {variables: [years]}
labels: {years: years of membership, active: attendance at meetings, gives: donating}
