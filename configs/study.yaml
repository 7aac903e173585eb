# A whole nonresponse bias study from one spec. Open report.html or report.docx when it has run.
title: Household survey
data: ../sample_data/households.csv
design: {weight: base_weight, strata: stratum, psu: psu}
response:
  {column: status, respondent: respondent, nonrespondent: nonrespondent, ineligible: ineligible,
   unknown: unknown}
schemes:
  tree: {method: tree, variables: [urbanicity, dwelling, region], min_respondents: 100}
  final:
    - method: propensity
      model: [urbanicity, dwelling, region, listed_phone, building_age]
      select: {keep: [dwelling]}
    - {method: rake, margins: [region, urbanicity, dwelling], totals: ../sample_data/totals.csv}
test:
  variables: [tract_poverty, floor_area, building_age, listed_phone, frame_tenure]
outcomes: [tenure, internet, energy_bill]
response_rates: {by: [region, urbanicity, dwelling]}
benchmarks:                         # as if from a larger survey
  tenure: {estimate: {Own: 0.68, Rent: 0.32}, se: 0.002}
  household_size: {estimate: 2.54, se: 0.01}
effort: {column: attempts}
sensitivity:
  cells: [urbanicity, dwelling]
  tipping: {internet: 0.7}          # how different must nonrespondents be to bring it to 70%?
  proxies: [dwelling, frame_tenure, floor_area, tract_poverty]
representativity: {model: [urbanicity, dwelling, region, listed_phone]}
regressions:
  online: {outcome: internet, family: logistic, terms: [urbanicity, tenure]}
imputations:
  income: {outcome: income, terms: [tenure, tract_poverty, household_size]}
labels:                             # what the reports call columns and schemes, within a sentence
  tract_poverty: neighbourhood poverty rate
  floor_area: floor area
  building_age: building age
  listed_phone: listed telephones
  frame_tenure: registered tenure
  region: region
  urbanicity: type of area
  dwelling: type of dwelling
  attempts: contact attempts
  tenure: housing tenure
  internet: home internet access
  energy_bill: yearly energy bill
  household_size: household size
  income: household income
  final: propensities and raking
  tree: classification tree
report:                             # the author's own, which a rerun keeps
  units: [address, addresses]
  source: Synthetic household survey.
  text:
    background: |
      The survey asks households about their homes and their use of energy. Its sample of addresses
      was drawn in two stages, with **city addresses at twice the rate**.
output: {formats: [csv, html, docx, xlsx]}
