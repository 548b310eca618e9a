"""Tables with known contents, under the names, orders and extra columns that agencies use."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd

TIMES = ["date", "week_start", "Datum", "fecha", "Meldewoche", "time_period", "when"]
UNITS = ["region", "State", "Kreis", "municipio", "Entity", "Reporting Area", "where"]
COUNTS = [
    *("cases", "Fallzahl", "casos", "No. of cases", "N", "value", "ILITOTAL", "Confirmed"),
    *("Deaths", "Fever, all ages", "Current week", "dengue_total", "Incidence - Age: All (Number)"),
]
EXTRAS = ["population", "tests", "A (H1N1)", "rate", "id", "note", "code", "updated", "cum", "lat"]
STRATA = ["age", "SEX", "Altersgruppe", "serotype", "Indicator"]


@dataclass
class Known:
    frame: pd.DataFrame
    #: On (time, unit).
    counts: np.ndarray
    #: What a user who knows the table would answer when asked.
    answers: dict
    shape: str
    days: pd.DatetimeIndex


def known_table(seed):
    generator = np.random.default_rng(seed)

    def pick(options):
        return options[generator.integers(len(options))]

    days = pd.date_range("2023-02-06", periods=generator.integers(4, 12), freq="7D")
    names = ["Arvon", "Belm", "Corvale", "Dunmere"]
    places = pick([names, names, ["01", "02", "03", "04"], ["11", "12", "13", "14"]])
    places = places[: generator.integers(1, 5)]
    time, unit, count = pick(TIMES), pick(UNITS), pick(COUNTS)
    layout = pick(["long", "long", "long", "strata", "strata", "wide", "across", "cases"])
    stratum = pick(STRATA)
    levels = ["Cases", "Cases per 100,000"] if stratum == "Indicator" else ["x", "y", "z"]
    parts = generator.poisson(6, (len(days), len(places), 3)) + 1
    counts, spelt = parts.sum(2), days.strftime(pick(["%Y-%m-%d", "%d.%m.%Y", "%G-W%V"]))
    spelt = days.strftime("%G-W%V") if layout == "cases" else spelt
    answers = {"time": time, "unit": unit, "count": count}
    if layout in ("wide", "across"):
        frame = pd.DataFrame(counts, pd.Index(spelt, name=time), pd.Index(places, name=unit))
        frame = (frame if layout == "wide" else frame.T).reset_index()
        answers |= {"count": places} if layout == "wide" else {}
        return Known(frame, counts, answers, layout, days)
    rows, with_total = [], generator.random() < 0.5
    for (t, day), (i, place) in itertools.product(enumerate(spelt), enumerate(places)):
        cell = {time: day, unit: place}
        if layout == "cases":
            rows += [cell | {"age": generator.integers(90)} for _ in range(counts[t, i])]
        elif layout == "long":
            rows.append(cell | {count: counts[t, i]})
        elif stratum == "Indicator":
            values = counts[t, i], counts[t, i] / pick([1, 7])
            rows += [cell | {stratum: level, count: v} for level, v in zip(levels, values)]
        else:
            split = [*zip(levels, parts[t, i]), *[("Total", counts[t, i])] * with_total]
            rows += [cell | {stratum: level, count: v} for level, v in split]
    frame = pd.DataFrame(rows)
    number, size = pd.factorize(frame[unit])[0], len(frame)
    extras = {
        "population": 50_000 + 1234 * number,
        "tests": generator.integers(100, 900, size),
        "A (H1N1)": generator.integers(0, 4, size),
        "rate": generator.random(size).round(2),
        "id": np.arange(size) + 1,
        "note": generator.choice(["", "provisional"], size, p=[0.9, 0.1]),
        "code": [f"0{k + 1}" for k in number],
        "updated": "2023-09-01",
        "cum": generator.integers(1, 9, size).cumsum(),
        "lat": 50.5 + number,
    }
    for name in generator.choice(EXTRAS, generator.integers(4), replace=False):
        frame[str(name)] = extras[name]
    frame = frame[generator.permutation(frame.columns)]
    if layout == "long" and generator.random() < 0.3:
        weeks = days.isocalendar().set_axis(spelt).loc[frame.pop(time)]
        frame = frame.assign(year=weeks.year.to_numpy(int), week=weeks.week.to_numpy(int))
        answers["time"] = ["year", "week"]
    answers |= {"count": False} if layout == "cases" else {}
    return Known(frame, counts, answers, layout, days)
