"""An operation without a finite result is reported only for the rows that it leaves missing."""

import pandas as pd
import pytest
from surveys import ALL_ROWS, warned

DATA = pd.DataFrame({"a": [0, 0, 1, 2, 3], "b": [1, 0, 0, 2, 3], "c": [None, 1, None, 1, 1]})


@pytest.mark.parametrize(
    ("expression", "rows"),
    [
        ("1 / a", "rows 1 and 2"),
        ("if_else(a > 0, 1 / a, 0)", None),
        ("if_else(a > 0, 1 / a, c)", None),
        ("if_else(a > 0, 1 / a, 1 / b)", "row 2"),
        ("if_else(b > 0, if_else(a > 0, 1 / a, 1 / b), 0) + c", None),
        ("if_else(1 / a > 0, 1, 0)", "rows 1 and 2"),
        ("coalesce(c, 1 / a)", "row 1"),
        ("coalesce(1 / a, 0) + c", None),
        ("a > 0 and 1 / a < 1", None),
        ("b == 1 or 1 / a < 1", "row 2"),
        ("is_missing(1 / a)", None),
    ],
)
def test_only_rows_that_end_up_missing_are_named(expression, rows):
    warnings = warned(DATA, **ALL_ROWS, derive={"d": expression}, outcomes=["d"])
    assert warnings.count("no finite result") == bool(rows)
    assert not rows or f"no finite result in {rows} of" in warnings
