"""Sizes past which a job is refused before it takes the memory. All lie well above real use."""

SPEC_BYTES = 2_000_000
"""A larger file is more likely data that was named in place of a spec."""
SPEC_VALUES = 200_000
"""Values in a spec once its YAML aliases are written out."""
SPEC_DEPTH = 30
"""Levels of nesting, well inside Python's limit on recursion."""
EXPRESSION_CHARACTERS = 10_000
"""A longer expression is better written as a `recode` or a join."""
EXPRESSION_DEPTH = 50
"""Levels of brackets, well inside Python's limit on recursion."""
LEVELS = 2_000
"""Categories of a test variable, an outcome or a `by` column."""
MODEL_COLUMNS = 3_000
"""Each step of a fit solves a system of this order, at a cost that grows with its cube."""
REPLICATES = 10_000
"""Replicates of the bootstrap, the grouped jackknife, BRR and supplied weights."""
JOBS = 20_000
"""Jobs that the `each` of one spec makes."""
JACKKNIFE_PSUS = 2_000_000
"""With this many PSUs, the jackknife holds 16 MB of deviations for each estimate."""
