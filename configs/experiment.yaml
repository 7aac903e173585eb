# Is the bias smaller with a voucher? Has it grown over the years?
title: Members' survey, by arm and year
data: ../sample_data/members.csv
response: first
adjustment: {method: weighting_class, cells: [year, arm, region]}
test: {variables: [years, active], compare: [arm, year]}
representativity: {model: [years, active]}
labels: {years: years of membership, active: attendance at meetings}
