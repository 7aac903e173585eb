# Would a sample of this design find the bias that weighting by dwelling type leaves?
# Run it with: nrbias simulate configs/simulations/power.yaml
title: Power of the bias test in a stratified sample of 600 addresses
population: ../../sample_data/households.csv   # the example's frame stands in for a population
sampling:
  strata: urbanicity
  size: {City: 300, Suburb: 200, Rural: 100}
response:
  logit: 0.6 - 0.8 * (dwelling == 'Apartment') + 0.5 * listed_phone
schemes:
  dwelling: {method: weighting_class, cells: [dwelling]}
variance: {method: linearization}
test:
  variables: [floor_area, listed_phone]
draws: 1000
