"""Makes the example: a synthetic household survey whose truth is known.

Run `python sample_data/make_example.py [FOLDER]`. No real household is in it.

Response depends on region, urbanicity and dwelling type, which the example's weighting uses; on
having a listed phone, which it does not use; and on tenure, which only respondents report.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

SEED = 2016
STRATA, PSUS_PER_STRATUM, HOUSEHOLDS_PER_PSU = 40, 20, 400
REGIONS = np.array(["East", "North", "South", "West"])
URBANICITY = np.array(["City", "Suburb", "Rural"])
SURVEY_ANSWERS = ["tenure", "household_size", "income", "internet", "energy_bill"]


def happens(logit: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.random(len(logit)) < 1 / (1 + np.exp(-logit))


def make_population(rng: np.random.Generator) -> pd.DataFrame:
    """Every address on the frame, with the answers that it would give."""
    psus = STRATA * PSUS_PER_STRATUM
    psu = np.repeat(np.arange(psus), HOUSEHOLDS_PER_PSU)
    stratum, count = psu // PSUS_PER_STRATUM, len(psu)
    density = rng.normal(size=STRATA)[stratum] + rng.normal(0, 0.25, psus)[psu]
    urbanicity = 2 - np.searchsorted([-0.9, 0.5], density + rng.normal(size=count))
    city, rural = urbanicity == 0, urbanicity == 2
    apartment = happens(-1.3 + 1.6 * city - 1.2 * rural, rng)
    poverty = np.exp(2.3 + 0.4 * city + 0.3 * apartment + rng.normal(0, 0.4, count))
    poverty *= np.exp(rng.normal(0, 0.06, psus))[psu]
    renter = happens(-1.6 + 2.2 * apartment + 0.4 * city, rng)
    size = 1 + rng.poisson(1.7 - 0.6 * apartment)
    income = np.exp(
        11.0 - 0.4 * renter - 0.015 * poverty + 0.08 * size + rng.normal(0, 0.55, count)
    )
    floor_area = np.exp(4.9 - 0.6 * apartment + 0.15 * rural + rng.normal(0, 0.3, count))
    return pd.DataFrame(
        {
            "stratum": stratum + 1,
            "psu": psu + 1,
            "region": REGIONS[stratum * len(REGIONS) // STRATA],
            "urbanicity": URBANICITY[urbanicity],
            "dwelling": np.where(apartment, "Apartment", "House"),
            "tract_poverty": poverty.round(1),
            "floor_area": floor_area.round().astype(int),
            "building_age": rng.gamma(4, 9 + 3 * city).round().astype(int),
            "listed_phone": happens(0.1 - 0.5 * apartment, rng).astype(int),
            "frame_tenure": np.where(renter != (rng.random(count) < 0.15), "Rent", "Own"),
            "tenure": np.where(renter, "Rent", "Own"),
            "household_size": size,
            "income": (income / 100).round().astype(int) * 100,
            "internet": happens(1.6 + 1.2 * (np.log(income) - 11) - 0.7 * rural, rng).astype(int),
            "energy_bill": (floor_area * rng.gamma(14, 1, count) + 90 * size).round().astype(int),
            "occupied": rng.random(count) > 0.05 + 0.05 * rural,
        }
    )


def draw_sample(population: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Two PSUs in each stratum, and in them addresses, with city addresses at twice the rate."""
    chosen = [
        stratum * PSUS_PER_STRATUM + 1 + rng.choice(PSUS_PER_STRATUM, 2, replace=False)
        for stratum in range(STRATA)
    ]
    frame = population[population["psu"].isin(np.concatenate(chosen))]
    rate = np.where(frame["urbanicity"] == "City", 0.28, 0.14)
    frame = frame.assign(base_weight=(PSUS_PER_STRATUM / 2 / rate).round(4))
    return frame[rng.random(len(frame)) < rate].reset_index(drop=True)


def collect(sample: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """The fieldwork: a screener, an interview, and answers that some respondents withhold."""
    count = len(sample)
    city, renter = (sample["urbanicity"] == "City").to_numpy(), sample["tenure"] == "Rent"
    willing = (
        1.55
        - 0.7 * city
        - 0.8 * (sample["dwelling"] == "Apartment")
        - 0.3 * (sample["region"] == "West")
        + 0.7 * sample["listed_phone"]
        - 0.6 * renter
    ).to_numpy()
    unknown = rng.random(count) < 0.03 + 0.04 * city
    eligible = sample["occupied"].to_numpy() & ~unknown
    screened = eligible & happens(willing + 1.2, rng)
    responded = screened & happens(willing, rng)
    status = np.select(
        [unknown, responded, eligible], ["unknown", "respondent", "nonrespondent"], "ineligible"
    )
    attempts = np.minimum(rng.geometric(1 / (1 + np.exp(1.2 - 0.6 * willing))), 6)
    result = sample.drop(columns=["occupied", *SURVEY_ANSWERS]).assign(
        status=status,
        screened=screened.astype(int),
        attempts=np.where(responded | (status == "ineligible"), attempts, 6),
    )
    for name in SURVEY_ANSWERS:
        answered = screened if name == "household_size" else responded
        if name == "income":
            answered = answered & happens(1.3 + 0.6 * renter.to_numpy(), rng)
        result[name] = sample[name].convert_dtypes().where(answered)
    result.insert(0, "id", [f"H{number:05d}" for number in range(1, count + 1)])
    result.insert(3, "base_weight", result.pop("base_weight"))
    return result


def write_example(folder: Path) -> None:
    rng = np.random.default_rng(SEED)
    population = make_population(rng)
    households = population[population["occupied"]]
    totals = [
        (name, level, total)
        for name in ("region", "urbanicity", "dwelling")
        for level, total in households[name].value_counts().sort_index().items()
    ]
    truth = [
        (name, level, share)
        for name in ("frame_tenure", "tenure")
        for level, share in households[name].value_counts(normalize=True).sort_index().items()
    ]
    numeric = households.drop(columns=["stratum", "psu", "occupied"]).select_dtypes("number")
    truth += [(name, "", mean) for name, mean in numeric.mean().items()]
    tables = {
        "households": collect(draw_sample(population, rng), rng),
        "totals": pd.DataFrame(totals, columns=["variable", "level", "total"]),
        "truth": pd.DataFrame(truth, columns=["variable", "level", "mean"]).round(4),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    write_example(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
