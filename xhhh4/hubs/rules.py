"""What a hub's tasks.json accepts."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xhhh4.data.schema import as_text
from xhhh4.errors import DataError, DataWarning, counted, listed, suggestion, warn
from xhhh4.hubs.kinds import PEAK_TIME, kind_of_target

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


def are_dates(values: Iterable[Any]) -> bool:
    texts = [str(value) for value in values]
    return bool(texts) and all(re.fullmatch(r"\d{4}-\d\d-\d\d", text) for text in texts)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


class Round:
    """The task groups for one target, in the round that is named or that has the given dates."""

    def __init__(self, tasks: Any, target: str, dates: list[str], round_id: str | None) -> None:
        try:
            config = (
                tasks
                if isinstance(tasks, Mapping)
                else json.loads(Path(tasks).read_text("utf-8-sig"))
            )
            rounds = [
                [Group(each, group, target, round_id) for group in each["model_tasks"]]
                for each in config["rounds"]
            ]
            known = [name for groups in rounds for group in groups for name in group.targets]
        except (ValueError, KeyError, TypeError) as error:
            raise DataError(
                f"tasks= is not a hub's tasks.json ({error!r}). Give its path."
            ) from None
        if target not in known:
            known = list(dict.fromkeys(known))
            raise DataError(
                f"The hub has no target {target!r}. {suggestion(target, known)} It has "
                f"{listed(known, 12)}."
            )
        self._target, self._all = target, _chosen(rounds, target, dates, round_id)
        own = [group for group in self._all if target in group.targets]
        self.groups = [group for group in own if group.has_dates(dates)] or own
        self.metadata = self.groups[0].metadata

    def taking(self, output_type: str) -> list["Group"]:
        if groups := [group for group in self.groups if output_type in group.outputs]:
            return groups
        known = dict.fromkeys(name for group in self.groups for name in group.outputs)
        raise DataError(
            f"The hub would reject this table. It takes no {output_type} for this target, only "
            f"{listed(known, 6)}."
        )

    @property
    def season(self) -> list[str]:
        """The dates that a peak of this round may have, if one of its targets lists them."""
        for group in [*self.groups, *self._all]:
            kinds = (kind_of_target(entry["target_id"], entry) for entry in group.described)
            if PEAK_TIME in kinds and are_dates(
                dates := group.ids_of("pmf") or group.ids_of("cdf")
            ):
                return sorted(dates)
        return []

    def finished(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows of all groups in the hub's types, with warnings of what it may lack."""
        rules = [pair for group in self.groups for pair in group.outputs.items()]
        wanted = {name for name, rule in rules if rule.get("is_required")}
        if absent := wanted - set(table["output_type"]):
            warn(f"The hub also requires the output types {listed(absent)}.", DataWarning)
        units = str(self.metadata.get("target_units", ""))
        is_rate = any(word in units.lower() for word in ("per ", "rate", "proportion", "percent"))
        if is_rate and not table["output_type"].isin(["cdf", "pmf"]).all():
            warn(
                f"The hub takes {self._target!r} in {units}, and these values are the model's "
                "counts. Convert `value`, unless the data were on that scale.",
                DataWarning,
            )
        if {rule["value"]["type"] for _, rule in rules} == {"integer"}:
            table = table.astype({"value": np.int32})
        # The id column has one type in all of a hub's files.
        types = [rule for group in self._all for rule in group.outputs.values()]
        ids = [value for rule in types for value in _allowed(rule.get("output_type_id"))]
        sampled = [rule.get("output_type_id_params", {}).get("type") for rule in types]
        if "character" in sampled or any(isinstance(value, str) and value != "NA" for value in ids):
            return table.assign(output_type_id=table["output_type_id"].map(str, "ignore"))
        return table.astype({"output_type_id": float})

    def doubt_the_total(self, name: str, units: list[str]) -> None:
        places = {str(x) for group in self.groups for x in group.allowed("location")}
        if absent := sorted(places - {name, *units}):
            warn(
                f"{name!r} is the sum of {counted(len(units), 'unit')}, without the hub's "
                f"{listed(absent)}. If those belong to it, add them or leave out total=.",
                DataWarning,
            )


def _chosen(
    rounds: list[list["Group"]], target: str, dates: list[str], round_id: str | None
) -> list["Group"]:
    rounds = [groups for groups in rounds if any(target in group.targets for group in groups)]
    names = list(dict.fromkeys(name for groups in rounds for g in groups for name in g.round_ids))
    if round_id is not None:
        rounds = [groups for groups in rounds if any(round_id in g.round_ids for g in groups)]
        if not rounds:
            raise DataError(
                f"The hub has no round {round_id!r} for this target. {suggestion(round_id, names)}"
            )
    for fits in (lambda g: set(dates) <= set(g.round_ids), lambda g: g.has_dates(dates)):
        fitting = [
            groups for groups in rounds if any(target in g.targets and fits(g) for g in groups)
        ]
        if len(fitting) > 1:
            raise DataError(f"The hub has the rounds {listed(names)}. Choose one with round_id=.")
        if fitting:
            return fitting[0]
    return rounds[0]  # whose rules will name the dates


class Group:
    """One set of tasks with its output types, and what it makes of one target's rows."""

    def __init__(
        self, round_: Mapping[str, Any], group: Mapping[str, Any], target: str, round_id: str | None
    ) -> None:
        self._ids, self.outputs = group["task_ids"], group["output_type"]
        self.described, self._target = group.get("target_metadata") or [], target
        #: By our name of a column, the hub's.
        self._names = {
            ours: name
            for ours, others in SYNONYMS.items()
            for name in others
            if name in self._ids and ours not in self._ids
        }
        # Some hubs write "NA" where a target has no time; as a location, that is Namibia.
        timed = ("horizon", self._names.get("target_end_date", "target_end_date"))
        self._ids = {
            name: {} if name in timed and _allowed(entry) == ["NA"] else entry
            for name, entry in self._ids.items()
        }
        self._round_column, self._round_id = round_["round_id"], round_id
        self.round_ids = [self._round_column]
        if self._round_column in self._ids:
            self.round_ids = [str(x) for x in _allowed(self._ids[self._round_column])]
            if are_dates(self.round_ids):
                self._names["reference_date"] = self._round_column

    def allowed(self, column: str) -> list[Any]:
        """The values of a column, by our name for it."""
        return _allowed(self._ids.get(self._names.get(column, column)))

    def has_dates(self, dates: list[str]) -> bool:
        allowed = self.allowed("reference_date")
        return not allowed or set(dates) <= set(allowed)

    @property
    def targets(self) -> list[str]:
        return _allowed(self._ids.get("target")) or [x["target_id"] for x in self.described]

    @property
    def metadata(self) -> Mapping[str, Any]:
        def is_meant(entry: Mapping[str, Any]) -> bool:
            keyed = _listed((entry.get("target_keys") or {}).get("target"))
            return self._target in (entry["target_id"], *keyed)

        return next(filter(is_meant, self.described), {})

    def ids_of(self, output_type: str) -> list[Any]:
        return _allowed(self.outputs.get(output_type, {}).get("output_type_id"))

    @property
    def levels(self) -> list[float]:
        return sorted(self.ids_of("quantile")) or [0.5]

    @property
    def most_samples(self) -> int | None:
        return self._sampling.get("max_samples_per_task")

    @property
    def _sampling(self) -> dict[str, Any]:
        return self.outputs.get("sample", {}).get("output_type_id_params", {})

    def with_hubs_columns(self, table: pd.DataFrame) -> pd.DataFrame:
        own = {*SYNONYMS, "horizon", *_OUTPUT}
        if strangers := [name for name in table if name not in own and name not in self._ids]:
            raise DataError(
                f"The hub has no columns for the dims {listed(strangers)}. Select along them."
            )
        table = table.rename(columns=self._names)
        for name, key in (self.metadata.get("target_keys") or {}).items():
            table[name] = self._target if self._target in _listed(key) else _listed(key)[0]
        if self._round_id is not None and self._round_column not in table:
            table[self._round_column] = self._round_id
        for name, entry in self._ids.items():
            values = _allowed(entry)
            if name not in table and len(values) > 1:
                remedy = f"Add it as a dim, as with .expand_dims({name}=[{values[0]!r}])."
                raise DataError(
                    f"The hub needs a column {name!r}, one of {listed(values)}. "
                    + ("Choose with round_id=." if name == self._round_column else remedy)
                )
            if name not in table or not values:
                table[name] = values[0] if values else _nothing_like(table.get(name), len(table))
        return table[[*self._ids, *_OUTPUT]]

    def takes(self, table: pd.DataFrame) -> np.ndarray:
        """A mask of the rows whose tasks are this group's."""
        masks = [~self._is_foreign(table, name) for name in self._ids]
        return np.asarray(np.logical_and.reduce(masks))

    def check(self, table: pd.DataFrame) -> None:
        """Raise an error that names the rows which the hub would reject."""
        if faults := [*self._task_faults(table), *self._output_faults(table)]:
            raise DataError(f"The hub would reject this table. {' '.join(faults)}")

    def _is_foreign(self, table: pd.DataFrame, name: str) -> pd.Series:
        allowed = [str(value) for value in _allowed(self._ids[name])]
        return ~table[name].astype(str).isin(allowed) & bool(allowed)

    def _task_faults(self, table: pd.DataFrame) -> Iterator[str]:
        for name, entry in self._ids.items():
            texts, allowed = table[name].astype(str), [str(value) for value in _allowed(entry)]
            if (bad := self._is_foreign(table, name)).any():
                yield (
                    f"{_rows(table, bad)} have a {name} that it lacks: "
                    f"{listed(texts[bad].unique())}. {suggestion(texts[bad].iloc[0], allowed)}"
                    + " first_horizon= numbers the first step."
                    * (name == "horizon")
                )
            absent = set(map(str, entry.get("required") or ())) - set(texts)
            if absent and name not in ("target", self._round_column):
                yield f"It requires rows for the {name} {listed(sorted(absent))}."
        repeated = table.duplicated([*self._ids, *_OUTPUT[:2]])
        if repeated.any():
            yield f"{_rows(table, repeated)} repeat others."

    def _output_faults(self, table: pd.DataFrame) -> Iterator[str]:
        for kind, rows in table.groupby("output_type"):
            rule, value = self.outputs[kind], rows["value"]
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
            if kind in ("cdf", "pmf") and (known := as_text(self.ids_of(kind))):
                ids = pd.Series(as_text(rows["output_type_id"]), rows.index)
                if (bad := ~ids.isin(known)).any():
                    yield f"{_rows(rows, bad)} have ids that it lacks: {listed(ids[bad].unique())}."
                if lacking := set(as_text(rule["output_type_id"].get("required") or ())) - set(ids):
                    yield f"It requires the categories {listed(sorted(lacking))}."
            fewest = self._sampling.get("min_samples_per_task", 0)
            if (
                kind == "sample"
                and rows.groupby(list(self._ids), dropna=False).size().min() < fewest
            ):
                yield f"It requires {fewest} samples of each task. Simulate with n={fewest}."


def _nothing_like(column: pd.Series | None, rows: int) -> Any:
    """Missing values that keep the type of a column, which Parquet files need."""
    if column is None:
        return None
    return pd.array([None] * rows, "Int32" if column.dtype.kind == "i" else column.dtype)


def _rows(table: pd.DataFrame, bad: pd.Series) -> str:
    first = table[bad].iloc[0]
    return (
        f"{counted(int(bad.sum()), 'row')}, first row {first.name} ({', '.join(map(str, first))}),"
    )
