"""Models and fits as text and as HTML."""

import textwrap
from dataclasses import dataclass
from html import escape

import pandas as pd

from xhhh4.data.timeaxis import label
from xhhh4.design.design import Design
from xhhh4.errors import counted
from xhhh4.estimate.estimate import matching
from xhhh4.record import FitRecord
from xhhh4.results.variances import variance_table
from xhhh4.spec.model import Spec

Rows = list[tuple[str, str]]

_MOST_ROWS = 120


def describe_model(spec: Spec, design: Design) -> Rows:
    rows = [
        (name, getattr(spec, name)) for name in ("end", "ar", "ne", "zi") if getattr(spec, name)
    ]
    if spec.weights is not None:
        rows.append(("weights", repr(spec.weights)))
    if spec.lags != {"ar": 1, "ne": 1}:
        rows.append(("lags", repr(spec.lags)))
    if spec.reporting is not None:
        rows.append(("reporting", str(spec.reporting)))
    groups = f", overdispersion by {spec.overdisp_by}" if spec.overdisp_by else ""
    times, units = design.frame.times, design.frame.units
    span = f"{len(times):,} times ({label(times[0])} to {label(times[-1])})"
    data = f"{spec.response}: {span} x {counted(len(units), 'unit')}"
    return [*rows, ("family", spec.family + groups), ("data", data)]


def _rows_html(rows: Rows) -> str:
    left = 'style="text-align: left"'
    cells = (f"<tr><th {left}>{escape(a)}</th><td {left}>{escape(b)}</td></tr>" for a, b in rows)
    return f"<table>{''.join(cells)}</table>"


def _block_html(title: str, *parts: str) -> str:
    # The classes stop notebooks from reading dollar signs in labels as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore"><b>{title}</b>{"".join(parts)}</div>'


def model_html(rows: Rows) -> str:
    return _block_html("xhhh4 model", _rows_html(rows))


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """A fit's summary: print it, or let a notebook show it.

    Attributes
    ----------
    table
        The parameters, as from `Fit.table`.
    """

    _model: Rows
    table: pd.DataFrame
    _shown: pd.DataFrame
    _random: pd.DataFrame | None
    _statistics: Rows

    def __repr__(self) -> str:
        tables = [
            table.rename_axis(None).to_string(float_format=_number, max_rows=_MOST_ROWS)
            for table in (self._shown, self._random)
            if table is not None
        ]
        return "\n\n".join([_rows_text(self._model), *tables, _rows_text(self._statistics)])

    def _repr_html_(self) -> str:
        tables = [
            table.rename_axis(None).to_html(float_format=_number, max_rows=_MOST_ROWS, border=0)
            for table in (self._shown, self._random)
            if table is not None
        ]
        return _block_html(
            "xhhh4 fit", _rows_html(self._model), *tables, _rows_html(self._statistics)
        )


def _number(value: float) -> str:
    return f"{value:.4f}" if 0.01 <= abs(value) < 1e5 else f"{value:.3g}"


def _rows_text(rows: Rows) -> str:
    width = max(len(name) for name, _ in rows) + 2
    return "\n".join(
        textwrap.fill(text, 100, initial_indent=name.ljust(width), subsequent_indent=" " * width)
        for name, text in rows
    )


def summarise(record: FitRecord, table: pd.DataFrame, shown: pd.DataFrame, level: float) -> Summary:
    design, estimate, random = record.design, record.estimate, None
    if design.parameters.has_effects:
        random = variance_table(record, level)
    if estimate.is_penalized:
        statistics = [
            ("Penalized log-likelihood", f"{estimate.loglik:.2f}"),
            ("Marginal log-likelihood", f"{estimate.marginal_loglik:.2f}"),
            ("Method", 'penalized: its limits can be too narrow; see method="laplace"'),
        ]
    else:
        criteria = {"Log-likelihood": estimate.loglik, "AIC": estimate.aic, "BIC": estimate.bic}
        statistics = [(name, f"{value:.2f}") for name, value in criteria.items()]
        if random is not None:
            how = ", with the expected information" * estimate.in_expectation
            statistics.append(("Method", f"laplace: the random effects are integrated out{how}"))
    times = design.frame.times[estimate.fitted_times]
    dropped = len(times) * len(design.frame.units) - estimate.nobs
    statistics += [
        ("Times", f"{len(times)} ({label(times[0])} to {label(times[-1])})"),
        ("Cells", f"{estimate.nobs} fitted, {dropped} dropped as missing"),
    ]
    held = [name for name in estimate.options.fixed if name in design.parameters.position]
    if held:
        statistics.append(("Held fixed", ", ".join(held)))
    with_prior = list(estimate.options.priors_by_name(design))
    if with_prior:
        priors = (
            f"{name} ~ N({mean:g}, {sd:g}²)"
            for name, (mean, sd) in estimate.options.priors.items()
            if matching(name, with_prior)
        )
        statistics.append(("Priors", ", ".join(priors)))
    status = "Not converged. " * bool(estimate.problems) + estimate.message
    return Summary(
        describe_model(record.spec, design), table, shown, random, [*statistics, ("Status", status)]
    )
