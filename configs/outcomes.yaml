# What does nonresponse do to my estimates? sample_data/truth.csv has the answers.
extends: example.yaml
outcomes: [tenure, internet, energy_bill, income]
labels:
  tenure: housing tenure
  internet: home internet access
  energy_bill: yearly energy bill
  income: household income
