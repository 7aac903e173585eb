# Item nonresponse. Only those who work were asked their pay.
title: Members' survey, by question
data: ../sample_data/members.csv
response: first
adjustment: {method: weighting_class, cells: [region, active]}
asked: {pay: works == 1}
items:
  variables: [gives, works, pay, rating]
  characteristics: [years, active, region, gives]   # known for respondents, which is enough
labels: {years: years of membership, active: attendance at meetings, gives: donating}
