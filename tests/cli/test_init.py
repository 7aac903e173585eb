from pathlib import Path

import numpy as np
import yaml


def test_a_draft_for_the_example_runs_as_it_is(project, nrbias):
    assert nrbias("init", "sample_data/households.csv", "--out", "configs/new.yaml").code == 0
    text = Path("configs/new.yaml").read_text()
    spec = yaml.safe_load(text)
    assert spec["design"] == {"weight": "base_weight", "strata": "stratum", "psu": "psu"}
    assert spec["response"]["unknown"] == ["unknown"] and text.count("# guess") >= 4
    assert "floor_area" in spec["test"]["variables"] and {"income", "tenure"} <= set(
        spec["outcomes"]
    )
    assert nrbias("test", "configs/new.yaml", "-q") == (0, "", "")
    assert nrbias("init", "sample_data/totals.csv", "--out", "configs/new.yaml").code == 2
    assert Path("configs/new.yaml").read_text() == text


def test_replicates_and_awkward_names(project, nrbias, data):
    signs = np.random.default_rng(0).choice([0.5, 1.5], (len(data), 8))
    wide = data[["y", "kind"]].assign(finalwgt=data.w, responded=data.r.map({0: "No", 1: "Yes"}))
    wide = wide.assign(
        **{f"repwgt{r + 1}": data.w * signs[:, r] for r in range(8)}, **{"a, #b": data.x}
    )
    wide.to_csv("wide.csv", index=False)
    Path("s.yaml").write_text(nrbias("init", "wide.csv").out)
    spec = yaml.safe_load(Path("s.yaml").read_text())
    assert spec["design"] == {
        "weight": "finalwgt",
        "replicates": {"prefix": "repwgt", "type": "fay", "rho": 0.5},
    }
    assert "a, #b" in spec["test"]["variables"] and nrbias("check", "s.yaml").code == 0
