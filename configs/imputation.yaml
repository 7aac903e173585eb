# Kott, "The Role of Weights", section 6: imputing income, which owners withhold more often.
title: Household survey, imputed income
data: ../sample_data/households.csv
design: {weight: base_weight, strata: stratum, psu: psu}
response:
  {column: status, respondent: respondent, nonrespondent: nonrespondent, ineligible: ineligible,
   unknown: unknown}
adjustment:
  method: calibrate
  function: logistic
  variables: [urbanicity, dwelling, listed_phone, frame_tenure]
  model: [urbanicity, dwelling, listed_phone, tenure]
variance: {method: grouped_jackknife, replicates: 40}
imputations:                        # in the population, the mean is 63,313
  protected: {outcome: income, terms: [tenure, tract_poverty, household_size]}
  drawn: {outcome: income, terms: [tenure, tract_poverty, household_size], random: true}
  nonignorable:
    outcome: income
    terms: [tenure, tract_poverty, household_size, internet]
    response_model: [tenure, income]
output: {id: id}                    # keys the completed columns in imputed.csv
