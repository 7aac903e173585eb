"""Steps that scale the weights within cells: weighting classes, poststrata and trees."""
