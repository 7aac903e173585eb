"""Chains of steps that use every method and every key, for the tests of their properties."""

from surveys import REGION_TOTALS, STATUSES


def step(method, **keys):
    return {"method": method, **keys}


CLASSES = step("weighting_class", cells=["region", "sex"])
PROPENSITY = step("propensity", model=["age", "region"])
RAKE = step("rake", margins=["region", "sex"])
TOLD_TOTALS = {"told": {"a": 3000, "b": 4000, "c": 5000}}
FEW = "age == 1 and kind == 'a'"
CHAINS = {
    "classes": [CLASSES],
    "poststratify": [step("poststratify", cells="region", totals=REGION_TOTALS)],
    "poststratify to the sample": [PROPENSITY, step("poststratify", cells="sex")],
    "poststratify to a size": [step("poststratify", cells="sex", population_size=9000)],
    "propensity": [PROPENSITY],
    "continuous propensity": [step("propensity", model=["x", "z:sex"], min_propensity=0.55)],
    "rake": [RAKE],
    "rake to some totals": [CLASSES, RAKE | {"totals": REGION_TOTALS}],
    "rake, then propensity": [RAKE, PROPENSITY],
    "classes twice": [CLASSES, step("weighting_class", cells="age")],
    "unweighted classes": [CLASSES | {"weighted": False}],
    "unweighted classes, second": [RAKE, CLASSES | {"weighted": False}],
    "merged classes": [step("weighting_class", cells=["region", "age"], min_respondents=30)],
    "unweighted propensity": [PROPENSITY | {"weighted": False}],
    "propensity classes": [step("propensity", model=["x", "region"], classes=4)],
    "refined cells": [step("propensity", model=["x", "age"], refine_cells="region")],
    "refined, unweighted": [step("propensity", model="x", refine_cells="region", weighted=False)],
    "selected terms": [step("propensity", model=["x", "kind", "region"], select=True)],
    "tree": [step("tree", variables=["x", "region", "sex"], min_respondents=30)],
    "stages": [CLASSES | {"stage": "screened"}, PROPENSITY, RAKE],
    "targets from a stage": [
        CLASSES | {"stage": "screened"},
        step("calibrate", variables=["region", "found", "age"]),
    ],
    "and from totals": [
        CLASSES | {"stage": "screened"},
        step("rake", margins=["region", "found", "sex"], totals=REGION_TOTALS),
    ],
    "trim": [PROPENSITY, step("trim", max_ratio=1.3), RAKE],
    **{
        function: [step("calibrate", variables=["x", "region"], function=function)]
        for function in ("linear", "raking", "logistic", "empirical_likelihood")
    },
    "bounded": [step("calibrate", variables=["x", "sex"], function="bounded", lower=1, upper=2.5)],
    "a numeric total": [
        step("calibrate", variables=["age", "sex"], totals={"age": 28000}, population_size=11000)
    ],
    "not at random": [step("calibrate", variables="z", model="x", function="logistic")],
    "more z than x": [
        step("calibrate", variables=["z", "y", "sex"], model=["x", "sex"], function="logistic")
    ],
    "predict_from": [
        step(
            "calibrate",
            variables="sex",
            model=["x", "sex"],
            predict_from=["z", "y"],
            function="raking",
        )
    ],
    "cluster": [PROPENSITY, step("calibrate", variables=["age", "sex"], cluster="household")],
    "supplied": [step("supplied", weight="final")],
    "supplied, calibrated": [step("supplied", weight="final", calibrated_to="region"), RAKE],
    "multiply": [CLASSES, step("multiply", by="age"), RAKE],
    "neighbours": [
        step("weighting_class", cells=["region", "age"], max_factor=1.65, merge="neighbours")
    ],
    "equal within": [step("rake", margins=["region", "sex"], equal_within="team")],
    "partly known": [RAKE | {"margins": ["region", "told"], "missing": "ignore"}],
    "partly known, with totals": [
        RAKE | {"margins": ["sex", "told"], "missing": "ignore", "totals": TOLD_TOTALS}
    ],
    **{
        f"{name}, except some": [*before, last | {"except": f"{FEW} and r == 1"}]
        for name, (*before, last) in {
            "classes": [CLASSES],
            "unweighted classes": [CLASSES | {"weighted": False}],
            "classes twice": [RAKE, CLASSES],
            "a size": [step("poststratify", cells="sex", population_size=9000)],
            "totals": [step("poststratify", cells="region", totals=REGION_TOTALS)],
            "propensity": [PROPENSITY | {"model": ["z", "region"]}],
            "rescaled": [RAKE, PROPENSITY | {"model": "region"}],
            "refined": [step("propensity", model="x", refine_cells="region")],
            "tree": [step("tree", variables=["x", "region"], min_respondents=30)],
            "partly known": [RAKE | {"margins": ["region", "told"], "missing": "ignore"}],
            "calibrate": [step("calibrate", variables=["x", "region"], totals=REGION_TOTALS)],
        }.items()
    },
    "ineligible, poststratified": [
        step("poststratify", cells="region", totals=REGION_TOTALS, keep_ineligible=True)
    ],
    "ineligible, calibrated": [
        step("calibrate", variables=["x", "region"], totals=REGION_TOTALS, keep_ineligible=True)
    ],
    "ineligible, except some": [
        CLASSES,
        RAKE | {"totals": REGION_TOTALS, "keep_ineligible": True, "except": FEW},
    ],
    "ineligible twice": [
        CLASSES,
        RAKE | {"totals": REGION_TOTALS, "keep_ineligible": True},
        step("poststratify", cells="kind", population_size=9000, keep_ineligible=True),
    ],
    # Bounds that are off the weights themselves, where the derivative does not exist.
    "trim both ends": [
        CLASSES,
        step("trim", min_percentile=10.3, max_ratio=1.31, within="sex", **{"except": FEW}),
    ],
    "rake within bounds": [RAKE | {"trim": {"min_ratio": 0.7, "max_ratio": 1.4}}],
    "bounds on all": [
        step("rake", margins=["region", "told"], missing="ignore", totals=REGION_TOTALS)
        | {"trim": {"max_percentile": 90.3}, "keep_ineligible": True, "except": FEW}
    ],
    "bounds on a model": [
        step("calibrate", variables="z", model="x", function="raking", trim={"max_ratio": 1.8})
    ],
}
RESPONSE = STATUSES | {"eligibility_cells": "sex"}


def response_for(steps):
    return STATUSES if "equal_within" in steps[0] else RESPONSE


def with_teams(data):
    """`told` is missing for some, and the rows of a `team` share their weight and their PSU."""
    team = data.groupby(["stratum", "psu"]).ngroup() * 3 + data.index % 3
    return data.assign(
        told=data.kind.where(data.index % 6 > 0),
        team=team,
        final=data.w * data.r * (1 + data.age / 4),
        w=data.w.groupby(team).transform("first"),
    )


def with_substitutes(data):
    """The data, in which 30 respondents stand in for nonrespondents, and their `response`."""
    substitutes, originals = data.index[data.r == 1][:30], data.index[data.r == 0][:30]
    data = data.assign(id=data.index, replaces=None)
    data.loc[substitutes, "replaces"] = originals
    data.loc[substitutes, ["stratum", "psu"]] = data.loc[originals, ["stratum", "psu"]].to_numpy()
    return data, {"column": "r", "substitutes": {"id": "id", "replaces": "replaces"}}
