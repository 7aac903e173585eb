# Kott and Liao (2018): let response depend on tenure, which only respondents report. The frame's
# imperfect tenure is its shadow variable.
title: Household survey, calibrated at random and not at random
data: ../sample_data/households.csv
design: {weight: base_weight, strata: stratum, psu: psu}
response:
  {column: status, respondent: respondent, nonrespondent: nonrespondent, ineligible: ineligible,
   unknown: unknown}
schemes:
  at_random:
    - method: calibrate
      function: logistic
      variables: [urbanicity, dwelling, listed_phone, frame_tenure]
  not_at_random:
    - method: calibrate
      function: logistic
      variables: [urbanicity, dwelling, listed_phone, frame_tenure]
      model: [urbanicity, dwelling, listed_phone, tenure]
variance: {method: linearization}
test:
  variables: [tract_poverty, floor_area, building_age]
outcomes: [tenure, energy_bill]     # in the population, 32.0% rent
