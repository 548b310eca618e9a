"""What a hub's tasks.json accepts."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xhhh4.errors import DataError, DataWarning, counted, listed, suggestion, warn

#: Our columns, and the other names that hubs have for them.
SYNONYMS = {
    "reference_date": ("origin_date", "forecast_date", "nowcast_date"),
    "target_end_date": ("target_date",),
    "location": ("geo_value", "region"),
    "target": ("target_variable", "outcome"),
}
_OUTPUT = ["output_type", "output_type_id", "value"]


def _allowed(entry: Mapping[str, Any] | None) -> list[Any]:
    return [value for key in ("required", "optional") for value in (entry or {}).get(key) or ()]


class Rules:
    """Those for one target, in the round of the given reference dates."""

    def __init__(self, tasks: Any, target: str, dates: list[str]) -> None:
        try:
            config = (
                tasks
                if isinstance(tasks, Mapping)
                else json.loads(Path(tasks).read_text("utf-8-sig"))
            )
            groups = [(each, group) for each in config["rounds"] for group in each["model_tasks"]]
            offered = [self._targets(group) for _, group in groups]
        except (ValueError, KeyError, TypeError) as error:
            raise DataError(
                f"tasks= is not a hub's tasks.json ({error!r}). Give its path."
            ) from None
        fitting = [pair for pair, targets in zip(groups, offered) if target in targets]
        if not fitting:
            known = list(dict.fromkeys(name for targets in offered for name in targets))
            raise DataError(
                f"The hub has no target {target!r}. {suggestion(target, known)} It has "
                f"{listed(known, 12)}."
            )

        def holds_dates(pair: tuple[Any, Any]) -> bool:
            name = pair[0]["round_id"]
            return set(dates) <= {name, *_allowed(pair[1]["task_ids"].get(name))}

        self._round, self._group = max(fitting, key=holds_dates)
        self._target, self._ids = target, self._group["task_ids"]
        self._outputs = self._group["output_type"]

    @staticmethod
    def _targets(group: Mapping[str, Any]) -> list[str]:
        described = [entry["target_id"] for entry in group.get("target_metadata", ())]
        return _allowed(group["task_ids"].get("target")) or described

    @property
    def levels(self) -> list[float]:
        return sorted(_allowed(self._outputs.get("quantile", {}).get("output_type_id"))) or [0.5]

    @property
    def most_samples(self) -> int | None:
        return self._sampling.get("max_samples_per_task")

    @property
    def _sampling(self) -> dict[str, Any]:
        return self._outputs.get("sample", {}).get("output_type_id_params", {})

    def applied(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with the hub's columns, or an error that names the rows it would reject."""
        table = self._with_hubs_columns(table)
        faults = [*self._task_faults(table), *self._output_faults(table)]
        if faults:
            raise DataError(f"The hub would reject this table. {' '.join(faults)}")
        kinds = set(table["output_type"])
        wanted = [kind for kind, rule in self._outputs.items() if rule.get("is_required")]
        if set(wanted) - kinds:
            warn(
                f"The hub also requires the output types {listed(set(wanted) - kinds)}.",
                DataWarning,
            )
        units = str(self._metadata.get("target_units", ""))
        if any(word in units.lower() for word in ("per ", "rate", "proportion", "percent")):
            warn(
                f"The hub takes {self._target!r} in {units}, and these values are the model's "
                "counts. Convert `value`, unless the data were on that scale.",
                DataWarning,
            )
        if {rule["value"]["type"] for rule in self._outputs.values()} == {"integer"}:
            table = table.astype({"value": np.int32})
        # The id column has one type in all of a hub's files.
        types = [
            rule for group in self._round["model_tasks"] for rule in group["output_type"].values()
        ]
        ids = [value for rule in types for value in _allowed(rule.get("output_type_id"))]
        sampled = [rule.get("output_type_id_params", {}).get("type") for rule in types]
        if "character" in sampled or any(isinstance(value, str) and value != "NA" for value in ids):
            return table.assign(output_type_id=table["output_type_id"].map(str, "ignore"))
        return table.astype({"output_type_id": float})

    def doubt_the_total(self, name: str, units: list[str]) -> None:
        column = next((n for n in ("location", *SYNONYMS["location"]) if n in self._ids), "")
        if absent := sorted(set(map(str, _allowed(self._ids.get(column)))) - {name, *units}):
            warn(
                f"{name!r} is the sum of {counted(len(units), 'unit')}, without the hub's "
                f"{listed(absent)}. If those belong to it, add them or leave out total=.",
                DataWarning,
            )

    @property
    def _metadata(self) -> dict[str, Any]:
        entries = self._group.get("target_metadata", [])
        return next((entry for entry in entries if entry["target_id"] == self._target), {})

    def _with_hubs_columns(self, table: pd.DataFrame) -> pd.DataFrame:
        names = {
            ours: name
            for ours, others in SYNONYMS.items()
            for name in others
            if name in self._ids and ours not in self._ids
        }
        if self._round.get("round_id_from_variable"):
            names["reference_date"] = self._round["round_id"]
        own = {*SYNONYMS, "horizon", *_OUTPUT}
        if strangers := [name for name in table if name not in own and name not in self._ids]:
            raise DataError(
                f"The hub has no columns for the dims {listed(strangers)}. Select along them."
            )
        table = table.rename(columns=names).assign(**self._metadata.get("target_keys") or {})
        for name, entry in self._ids.items():
            values = _allowed(entry)
            if name not in table and len(values) > 1:
                raise DataError(
                    f"The hub needs a column {name!r}, one of {listed(values)}. Add it as a dim, "
                    f"as with .expand_dims({name}=[{values[0]!r}])."
                )
            if name not in table or not values:
                table[name] = values[0] if values else None
        return table[[*self._ids, *_OUTPUT]]

    def _task_faults(self, table: pd.DataFrame) -> Iterator[str]:
        for name, entry in self._ids.items():
            texts, allowed = table[name].astype(str), [str(value) for value in _allowed(entry)]
            bad = ~texts.isin(allowed)
            if allowed and bad.any():
                yield (
                    f"{_rows(table, bad)} have a {name} that it lacks: "
                    f"{listed(texts[bad].unique())}. {suggestion(texts[bad].iloc[0], allowed)}"
                    + " first_horizon= numbers the first step."
                    * (name == "horizon")
                )
            absent = set(map(str, entry.get("required") or ())) - set(texts)
            if absent and name != "target":
                yield f"It requires rows for the {name} {listed(sorted(absent))}."
        repeated = table.duplicated([*self._ids, *_OUTPUT[:2]])
        if repeated.any():
            yield f"{_rows(table, repeated)} repeat others."

    def _output_faults(self, table: pd.DataFrame) -> Iterator[str]:
        for kind, rows in table.groupby("output_type"):
            if kind not in self._outputs:
                yield f"It takes no {kind} for this target, only {listed(self._outputs)}."
                continue
            rule, value = self._outputs[kind], rows["value"]
            low, high = rule["value"].get("minimum", -np.inf), rule["value"].get("maximum", np.inf)
            bad = (
                (value < low)
                | (value > high)
                | ((value % 1 > 0) & (rule["value"]["type"] == "integer"))
            )
            if bad.any():
                yield (
                    f"{_rows(rows, bad)} have a value that is no {rule['value']['type']} from "
                    f"{low} to {high}."
                )
            if kind == "quantile":
                levels = rows["output_type_id"].astype(float)
                if (bad := ~levels.isin(self.levels)).any():
                    yield (
                        f"{_rows(rows, bad)} have levels that it lacks: "
                        f"{listed(levels[bad].unique())}."
                    )
                if absent := set(rule["output_type_id"].get("required") or ()) - set(levels):
                    yield f"It requires the levels {listed(sorted(absent))}."
            fewest = self._sampling.get("min_samples_per_task", 0)
            if (
                kind == "sample"
                and rows.groupby(list(self._ids), dropna=False).size().min() < fewest
            ):
                yield f"It requires {fewest} samples of each task. Simulate with n={fewest}."


def _rows(table: pd.DataFrame, bad: pd.Series) -> str:
    first = table[bad].iloc[0]
    return (
        f"{counted(int(bad.sum()), 'row')}, first row {first.name} ({', '.join(map(str, first))}),"
    )
