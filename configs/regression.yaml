# Kott, "The Role of Weights", sections 2 to 5: are the weights needed, and does the model hold?
title: Household survey, regressions
data: ../sample_data/households.csv
design: {weight: base_weight, strata: stratum, psu: psu}
response:
  {column: status, respondent: respondent, nonrespondent: nonrespondent, ineligible: ineligible,
   unknown: unknown}
derive:
  log_area: log(floor_area)
adjustment: {method: propensity, model: [urbanicity, dwelling, listed_phone]}
regressions:
  online: {outcome: internet, family: logistic, terms: [urbanicity, tenure, tract_poverty]}
  persons: {outcome: household_size, family: poisson, terms: [dwelling, region, "dwelling:region"]}
  bill_per_area: {outcome: energy_bill, terms: [dwelling], ratio_to: floor_area}  # group ratios
  area: {outcome: log_area, terms: [dwelling, tract_poverty]}  # known for all, so tested for bias
