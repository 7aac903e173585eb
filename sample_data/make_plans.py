"""Makes the small synthetic surveys of the recipes. No real person, firm or school is in them.

Run `python sample_data/make_plans.py [FOLDER]`.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

SEED = 2018
Tables = dict[str, pd.DataFrame]


def happens(logit: np.ndarray | pd.Series, rng: np.random.Generator) -> np.ndarray:
    return rng.random(len(logit)) < 1 / (1 + np.exp(-np.asarray(logit)))


def adults(count: int, rng: np.random.Generator) -> pd.DataFrame:
    age = rng.choice(3, count, p=[0.3, 0.35, 0.35])
    education = rng.choice(3, count, p=[0.4, 0.3, 0.3])
    voted = happens(-0.4 + 0.6 * age + 0.3 * education, rng)
    return pd.DataFrame(
        {
            "sex": rng.choice(["Female", "Male"], count, p=[0.52, 0.48]),
            "age": np.array(["18-34", "35-54", "55+"])[age],
            "education": np.array(["School", "College", "Degree"])[education],
            "voted": voted.astype(int),
            "urban": happens(0.8 - 0.3 * age, rng).astype(int),
            "approves": happens(0.3 * age - 0.4 * education + 0.3 * voted, rng).astype(int),
        }
    )


def keenness(people: pd.DataFrame) -> pd.Series:
    return 0.7 * (people.age == "55+") + 0.6 * (people.education == "Degree") + 0.5 * people.voted


def poll(rng: np.random.Generator) -> Tables:
    """Drawn from a voter file, which has sex, age, voted and urban."""
    people = adults(5000, rng)
    responded = happens(-2 + keenness(people), rng)
    people["approves"] = people.approves.convert_dtypes().where(responded)
    people["education"] = people.education.where(responded & (rng.random(len(people)) > 0.05))
    return {"poll": people.assign(responded=responded.astype(int))}


def business(rng: np.random.Generator) -> Tables:
    """A stratified sample of a register that lists closed firms. Large firms are all taken."""
    count = 12_000
    employees = np.ceil(rng.lognormal(2, 1.2, count)).astype(int)
    frame = pd.DataFrame(
        {
            "sector": rng.choice(["Industry", "Services", "Trade"], count, p=[0.2, 0.5, 0.3]),
            "size": pd.cut(employees, [0, 9, 49, 249, np.inf], labels=[*"ABCD"]).astype(str),
            "employees": employees,
            "turnover": (employees * rng.lognormal(4.8, 0.5, count)).round().astype(int),
            "exporter": happens(-3 + 0.7 * np.log(employees), rng).astype(int),
        }
    )
    frame["firms_in_stratum"] = frame.groupby("size").sector.transform("size")
    sizes = {"A": 400, "B": 350, "C": 200, "D": count}
    firms = pd.concat(
        part.sample(min(sizes[name], len(part)), random_state=rng)
        for name, part in frame.groupby("size")
    )
    firms["weight"] = (
        firms.firms_in_stratum / firms.groupby("size").sector.transform("size")
    ).round(4)
    is_large = (firms["size"] == "D").to_numpy()
    closed = happens(-1 - 0.5 * np.log(firms.employees), rng) & ~is_large
    responded = (happens(0.2 + 0.25 * np.log(firms.employees), rng) | is_large) & ~closed
    firms["status"] = np.select([closed, responded], ["closed", "done"], "refused")
    investment = (firms.turnover * rng.gamma(2, 0.03, len(firms))).round().astype(int)
    firms["investment"] = investment.convert_dtypes().where(responded)
    totals = [("sector", *item) for item in frame.groupby("sector").size().items()]
    totals.append(("turnover", "", frame.turnover.sum()))
    return {
        "firms": firms,
        "firm_totals": pd.DataFrame(totals, columns=["variable", "level", "total"]),
    }


def households(rng: np.random.Generator) -> Tables:
    """The members of 25 addresses in each of 24 towns, from a register. All 4 cities were taken."""
    town = np.repeat(np.arange(24), 25)
    homes = pd.DataFrame(
        {
            "stratum": np.where(town < 4, "Cities", "Towns"),
            "towns_in_stratum": np.where(town < 4, 4, 80),
            "town": town + 1,
            "addresses_in_town": np.where(town < 4, 5000, 1000),
            "household": np.arange(len(town)) + 1,
            "weight": np.where(town < 4, 200, 160),
            "owner": happens(0.6 - 0.9 * (town < 4), rng).astype(int),
        }
    )
    responded = happens(0.6 + 0.5 * homes.owner - 0.5 * (town < 4), rng)
    dwellings = pd.Series(1 + (rng.random(len(town)) < 0.04)).convert_dtypes().where(responded)
    homes = homes.assign(responded=responded.astype(int), dwellings=dwellings)
    people = homes.loc[homes.index.repeat(1 + rng.poisson(1, len(homes)))].reset_index(drop=True)
    people = people.join(adults(len(people), rng)[["sex", "age", "voted"]])
    employed = pd.Series(happens(1.2 - 1.8 * (people.age == "55+"), rng).astype(int))
    return {
        "persons": people.assign(employed=employed.convert_dtypes().where(people.responded == 1))
    }


def assessment(rng: np.random.Generator) -> Tables:
    """150 schools, a substitute for each that refused, and 20 students in each that took part."""

    def drawn(stratum: np.ndarray, first: int) -> pd.DataFrame:
        poverty = np.clip(rng.normal(25 + 8 * stratum, 12), 1, 95).round().astype(int)
        enrolment = rng.integers(40, 200, len(stratum))
        return pd.DataFrame(
            {
                "school": first + np.arange(len(stratum)),
                "stratum": stratum,
                "weight": (3000 / enrolment).round(2),
                "enrolment": enrolment,
                "poverty": poverty,
                "sector": np.where(happens(-0.5 - 0.04 * poverty, rng), "Private", "Public"),
            }
        ).assign(responded=lambda d: happens(1.4 - 1.0 * (d.sector == "Private"), rng).astype(int))

    originals = drawn(np.arange(150) % 3 + 1, 1)
    refused = originals[originals.responded == 0]
    substitutes = drawn(refused.stratum.to_numpy(), 501).assign(replaces=refused.school.to_numpy())
    substitutes["responded"] *= rng.random(len(refused)) < 0.6
    schools = pd.concat([originals, substitutes.convert_dtypes()], ignore_index=True)
    rows = schools.loc[schools.index[schools.responded == 1].repeat(20)].reset_index(drop=True)
    ability = rng.normal(size=len(rows)) - 0.02 * (rows.poverty.to_numpy(float) - 40)
    students = pd.DataFrame(
        {
            "school": rows.school,
            "weight_in_school": rows.enrolment / 20,
            "sex": rng.choice(["Female", "Male"], len(rows)),
            "special_needs": happens(-2.3 - 0.6 * ability, rng).astype(int),
            "last_grade": (6.5 + ability + rng.normal(0, 0.7, len(rows))).round(1),
        }
    )
    present = happens(2 + 0.4 * ability - 0.7 * students.special_needs, rng)
    students["responded"] = present.astype(int)
    for number in range(1, 6):
        score = pd.Series(500 + 85 * ability + rng.normal(0, 30, len(rows))).round().astype(int)
        students[f"reading{number}"] = score.convert_dtypes().where(present)
    return {"schools": schools, "students": students}


def second_samples(rng: np.random.Generator) -> Tables:
    """Volunteers, and a survey of the same 2,000,000 adults with 30 strata of 2 PSUs."""
    people = adults(8000, rng)
    people["income"] = np.round(
        rng.lognormal(10.3 + 0.3 * (people.education == "Degree"), 0.5), -3
    ).astype(int)
    reference, rest = people[:2400].drop(columns="approves"), people[2400:]
    psu = np.arange(len(reference)) % 60
    weight = (rng.uniform(0.6, 1.4, len(reference)) * 2e6 / len(reference)).round(1)
    return {
        "reference": reference.assign(stratum=psu // 2 + 1, psu=psu % 2 + 1, weight=weight),
        "volunteers": rest[happens(-2 + keenness(rest), rng)],
    }


def members(rng: np.random.Generator) -> Tables:
    """An association's yearly survey, which tried an incentive on half of its sample."""
    count = 4500
    year, arm = rng.choice([2022, 2023, 2025], count), rng.choice(["Letter", "Voucher"], count)
    years = rng.integers(0, 30, count)
    active = happens(-1.2 + 0.05 * years, rng)
    gives = happens(-1.3 + 1.2 * active, rng)
    works = happens(1.6 - 0.05 * years, rng)
    pay = (rng.lognormal(10.5 + 0.015 * years, 0.4) // 100 * 100).astype(int)
    # The voucher brings in those who care less, and each year fewer of them respond.
    interest = (0.9 * active + 0.9 * gives) * np.where(arm == "Voucher", 0.3, 1.4)
    first = happens(-0.4 + interest + 0.4 * (arm == "Voucher") - 0.15 * (year - 2022), rng)
    pursued = ~first & (rng.random(count) < 0.3)
    final = first | (pursued & happens(0.3 + 0.3 * interest, rng))
    short_form = ~first & ~pursued & (rng.random(count) < 0.25)
    tells_pay = happens(1.9 - 0.05 * years, rng)
    table = {
        "year": year,
        "arm": arm,
        "region": rng.choice(["East", "North", "West"], count),
        "years": years,
        "active": active.astype(int),
        "first": first.astype(int),
        "pursued": pursued.astype(int),
        "final": final.astype(int),
        "short_form": short_form.astype(int),
        "gives": pd.array(np.where(final | short_form, gives, None), "Int64"),
        "works": pd.array(np.where(final, works, None), "Int64"),
        "pay": pd.array(np.where(final & works & tells_pay, pay, None), "Int64"),
        "rating": pd.array(
            np.where(final & (rng.random(count) < 0.96), rng.integers(1, 6, count), None), "Int64"
        ),
    }
    return {"members": pd.DataFrame(table)}


def panel(rng: np.random.Generator) -> Tables:
    """Three waves of a voter file's sample. Only those who gave a wave are approached again."""
    people = adults(3000, rng)
    waves = [happens(0.2 + keenness(people), rng)]
    for _ in range(2):
        waves.append(waves[-1] & happens(0.6 + keenness(people) + 0.5 * people.approves, rng))
    people["approves"] = people.approves.convert_dtypes().where(waves[0])
    people["education"] = people.education.where(waves[0])
    return {"panel": people.assign(**{f"wave{n}": w.astype(int) for n, w in enumerate(waves, 1)})}


def write_plans(folder: Path) -> None:
    makers = [poll, business, households, assessment, second_samples, members, panel]
    for number, make in enumerate(makers):
        for name, table in make(np.random.default_rng([SEED, number])).items():
            table.to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    write_plans(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
