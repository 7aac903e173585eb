# The SIPP study's three-phase estimator. The screened sample, calibrated to the population, is
# the reference. Respondents are then calibrated to it, on what the screener found too.
title: Household survey, three-phase regression weights
data: ../sample_data/households.csv
design: {weight: base_weight, strata: stratum, psu: psu}
response:
  {column: status, respondent: respondent, nonrespondent: nonrespondent, ineligible: ineligible,
   unknown: unknown}
sample_adjustment:
  - method: calibrate
    stage: screened
    variables: [region, urbanicity, dwelling]
    totals: ../sample_data/totals.csv
adjustment:
  - {method: propensity, refine_cells: [urbanicity, dwelling], model: [listed_phone, frame_tenure]}
  - {method: trim, max_ratio: 3}
  - {method: calibrate, variables: [region, urbanicity, dwelling, household_size]}
variance: {method: grouped_jackknife, replicates: 40}
test:
  variables: [tract_poverty, floor_area, listed_phone]
outcomes: [internet]
output: {weights: replicates, id: id}
