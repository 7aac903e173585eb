# Lohr, Riddles and Morganstein (2016), section 3: inverse propensity weights, here followed by
# raking to population totals. The `bias_by_step` table shows what each step bought.
title: Household survey, propensity weights raked to the population
data: ../sample_data/households.csv
design: {weight: base_weight, strata: stratum, psu: psu}
response:
  {column: status, respondent: respondent, nonrespondent: nonrespondent, ineligible: ineligible,
   unknown: unknown}
adjustment:
  - method: propensity
    model: [urbanicity, dwelling, listed_phone, tract_poverty]
    min_propensity: 0.05            # no factor above 20
  - method: rake
    margins: [region, urbanicity, dwelling]
    totals: ../sample_data/totals.csv
test:
  variables: [floor_area, building_age, frame_tenure]
