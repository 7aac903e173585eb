# Flores Cervantes and Brick (2016): weighted against unweighted response rates. The cells leave
# out urbanicity, on which both the sampling rate and response depend.
title: Household survey, weighted and unweighted class factors
data: ../sample_data/households.csv
design: {weight: base_weight, strata: stratum, psu: psu}
response:
  {column: status, respondent: respondent, nonrespondent: nonrespondent, ineligible: ineligible,
   unknown: unknown}
schemes:
  weighted: {method: weighting_class, cells: [region, dwelling], min_respondents: 30}
  unweighted: {method: weighting_class, cells: [region, dwelling], weighted: false}
variance: {method: brr, rho: 0.3}   # Fay's method
test:
  variables: [tract_poverty, floor_area]
  statistic: [mean, total]
outcomes: [energy_bill]
