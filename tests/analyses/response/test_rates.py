import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from surveys import DESIGN, LINEARIZED, STATUSES, jackknife, refusal, said, table

import nrbias_cli


@pytest.mark.parametrize("variance", [LINEARIZED, {"method": "jackknife"}])
def test_a_rate_that_does_not_exist_has_no_standard_error(data, variance):
    data = data.assign(group=np.where(data.status.isin(["U", "I"]), data.status, "eligible"))
    keys = {"response": STATUSES, "response_rates": {"by": "group"}, "variance": variance}
    rows = table(data, "response_rates", **keys).query("domain in ['U', 'I']")
    assert len(rows) and rows.rr5.isna().all()
    for rate in ("rr1", "rr3", "rr5"):
        assert rows[f"{rate}_se"].isna().equals(rows[rate].isna())
    assert (rows.note != "").all()


def test_rates_by_size_count_each_unit_by_its_size(data):
    def rate(weights):
        return (weights * data.age) @ data.r / (weights @ data.age)

    found = table(data, "response_rates", response_rates={"size": "age"}).set_index("weights")
    assert_allclose(
        [found.rr4["size"], found.rr4_se["size"] ** 2], [rate(data.w), jackknife(data, rate)]
    )


def test_a_size_is_needed_wherever_a_rate_uses_it(data):
    data = data.assign(size=data.age.mask(data.status == "I"))
    assert "'size' is missing" in refusal(data, response=STATUSES, response_rates={"size": "size"})
    keys = {"response": STATUSES, "response_rates": {"size": "size", "e": 1}}
    assert table(data, "response_rates", **keys).rr4.notna().all()


def test_earlier_stages_enter_the_overall_rate_alone(data):
    keys = {"response_rates": {"earlier_stages": {"screener": 0.9, "interview": 0.5}}}
    own, overall = (rows for _, rows in table(data, "response_rates", **keys).groupby("by"))
    assert_allclose(overall[["rr4", "rr4_se"]], 0.45 * own[["rr4", "rr4_se"]])
    assert "Among the units that passed the earlier stages" in said(data, **keys)
    assert f"the response rate is {overall.rr4.iloc[0]:.1%}" in said(data, **keys)


def test_the_overall_rate_has_the_parent_s_size_and_stages(data, tmp_path):
    data = data.assign(id=data.index)
    data.to_csv(tmp_path / "above.csv", index=False)
    above = {"data": "above.csv", "design": DESIGN, "response": "r"}
    above["response_rates"] = {"size": "age", "earlier_stages": {"districts": 0.8}}
    (tmp_path / "above.yaml").write_text(yaml.safe_dump(above))
    members = data[data.r == 1].assign(took_part=1 * (data.z > -1))
    spec = {
        "design": {"parent": {"spec": str(tmp_path / "above.yaml"), "by": "id"}},
        "response": "took_part",
        "response_rates": {"earlier_stages": {"consent": 0.5}},
    }
    rates = nrbias_cli.run(spec, members).tables["response_rates"].set_index(["by", "weights"]).rr4
    by_size = (data.w * data.age) @ data.r / (data.w @ data.age)
    assert rates["(overall)", "size"] == pytest.approx(0.4 * by_size * rates["", "base"])
