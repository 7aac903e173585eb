# Lohr, Riddles and Morganstein (2016), section 2: poststratify the respondents to known totals,
# and test their means and totals against the full sample's.
title: Household survey, poststratified by dwelling type
data: ../sample_data/households.csv
design: {weight: base_weight, strata: stratum, psu: psu}
response:
  column: status
  respondent: [respondent]
  nonrespondent: [nonrespondent]
  ineligible: [ineligible]
  unknown: [unknown]
  eligibility_cells: [urbanicity]   # unknown addresses pass their weight on within these
derive:
  poor_tract: tract_poverty >= 20
  size_class: {cut: floor_area, breaks: [80, 150], labels: [small, medium, large]}
adjustment:
  - method: poststratify
    cells: [dwelling]
    totals: ../sample_data/totals.csv   # or inline: {dwelling: {Apartment: ..., House: ...}}
variance: {method: linearization}
test:
  variables: [poor_tract, size_class, listed_phone]
  statistic: [mean, total]
  by: [region]
  flag: {min_relative_bias: 0.02}   # significant, and at least 2% of the reference
