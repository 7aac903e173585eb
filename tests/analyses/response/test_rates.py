import numpy as np
import pytest
from surveys import LINEARIZED, STATUSES, table


@pytest.mark.parametrize("variance", [LINEARIZED, {"method": "jackknife"}])
def test_a_rate_that_does_not_exist_has_no_standard_error(data, variance):
    data = data.assign(group=np.where(data.status.isin(["U", "I"]), data.status, "eligible"))
    keys = {"response": STATUSES, "response_rates": {"by": "group"}, "variance": variance}
    rows = table(data, "response_rates", **keys).query("domain in ['U', 'I']")
    assert len(rows) and rows.rr5.isna().all()
    for rate in ("rr1", "rr3", "rr5"):
        assert rows[f"{rate}_se"].isna().equals(rows[rate].isna())
    assert (rows.note != "").all()
