"""Bind a formula to data: find its columns, and select the rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from theorycheck import limits
from theorycheck.data import Selection, Table, as_table
from theorycheck.designs import WEIGHT, Design, Stratified
from theorycheck.errors import InputError
from theorycheck.estimation.coding import comparisons, date_columns_in, midnight_notes, sides_of, with_codes
from theorycheck.estimation.designing import Options, design_selection, designed
from theorycheck.estimation.unpaired import SAMPLE, by_sample, is_separable
from theorycheck.language import graph, lags
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.language.catalogue import CATALOGUE
from theorycheck.language.curves import Grid
from theorycheck.language.formula import (
    Formula,
    Parameters,
    Setting,
    parameters_from,
    read,
    read_functional,
    require_values,
)
from theorycheck.language.graph import Variable
from theorycheck.language.lowering import number
from theorycheck.language.roles import measured_variables
from theorycheck.sampling import along, plug_in
from theorycheck.sampling.batch import Batch
from theorycheck.solvers import spans


@dataclass(frozen=True)
class Sample:
    """`outputs` are the formula's, with codes for its text labels. `rows` are the positions of the rows used.

    The formula's warnings include those about how its columns were read.
    """

    formula: Formula
    outputs: tuple[sp.Expr, ...]
    columns: dict[sp.Symbol, Array]
    measured: tuple[sp.Symbol, ...]
    rows: Array
    dropped: int
    notes: tuple[str, ...]
    # None for independent rows, whose strata belong to the scheme.
    design: Design | None = None
    # If the outputs are the points of a curve: the same values, as the outputs of one node.
    curve: tuple[sp.Expr, ...] = ()
    where: str | None = None

    @property
    def is_unpaired(self) -> bool:
        return SAMPLE in self.columns


def _with_lags(selection: Selection, variables: Sequence[sp.Symbol], length: int) -> Selection:
    """The rows whose earlier rows are complete too, with a column for each lagged variable."""
    origins = {variable.name: lags.read_name(variable.name) for variable in variables if lags.origin(variable)[1]}
    place = np.full(length, -1)
    place[selection.rows] = np.arange(len(selection.rows))
    earlier = {
        k: np.where(selection.rows >= k, place[np.maximum(selection.rows - k, 0)], -1) for _, k in origins.values()
    }
    kept = np.all([at >= 0 for at in earlier.values()], axis=0)
    if not kept.any():
        raise InputError(f"No row has a complete row {max(earlier)} before it. Use a shorter lag.")
    columns = {name: column[kept] for name, column in selection.columns.items()}
    columns |= {name: selection.columns[base][earlier[k][kept]] for name, (base, k) in origins.items()}
    return replace(
        selection,
        columns=columns,
        rows=selection.rows[kept],
        # The first rows have no past, which is not a missing value.
        dropped=selection.dropped + int((~kept & (selection.rows >= max(earlier))).sum()),
        text_columns=selection.text_columns | {n for n, (base, _) in origins.items() if base in selection.text_columns},
        date_columns=selection.date_columns | {n for n, (base, _) in origins.items() if base in selection.date_columns},
        value_labels={
            **selection.value_labels,
            **{n: selection.value_labels[base] for n, (base, _) in origins.items()},
        },
    )


def _unlagged(names: Sequence[str]) -> list[str]:
    return [lags.read_name(name)[0] for name in names]


def _roles(table: Table, outputs: tuple[sp.Expr, ...]) -> tuple[list[str], list[str], list[str]]:
    """The columns that are used as numbers, as classes and as dates."""
    dates = date_columns_in(table, outputs)
    numbers = [variable.name for variable in measured_variables(outputs, frozenset(dates))]
    keys = [key for node in graph.nodes(*outputs) for key in getattr(node, "by", ())]
    keys += [side for test in comparisons(outputs, op.Equal) for side in sides_of(test)]
    classes = [variable.name for variable in graph.by_name(key for key in keys if isinstance(key, Variable))]
    return _unlagged(numbers), _unlagged(classes), _unlagged(dates)


def select_columns(
    table: Table, outputs: tuple[sp.Expr, ...], extra: Sequence[str] = ()
) -> tuple[Selection, tuple[sp.Expr, ...]]:
    numbers, classes, dates = _roles(table, outputs)
    selection = table.select(numbers, [*classes, *extra], dates)
    if lags.has_lags(*outputs):
        selection = _with_lags(selection, graph.symbols_of(Variable, *outputs), len(table))
    notes = tuple(dict.fromkeys([*selection.notes, *midnight_notes(outputs, selection)]))
    return replace(selection, notes=notes), with_codes(outputs, selection)


def _stacked(table: Table, outputs: tuple[sp.Expr, ...]) -> tuple[Selection, tuple[sp.Expr, ...]]:
    """Each column's own values, one sample after another. Elsewhere a column repeats a value, which is never read."""
    variables, roles = graph.symbols_of(Variable, *outputs), _roles(table, outputs)
    samples = [table.select(*([name for name in role if name == v.name] for role in roles)) for v in variables]
    texts = tuple(sorted({text for one in samples for text in one.texts}))
    which, columns = np.repeat(np.arange(len(samples)), [len(one.rows) for one in samples]), {}
    for i, (variable, one) in enumerate(zip(variables, samples)):
        values = one.columns[variable.name]
        values = np.searchsorted(texts, one.texts)[values.astype(int)].astype(float) if one.texts else values
        columns[variable.name] = np.resize(values, len(which))
        columns[variable.name][which == i] = values
    selection = Selection(
        {**columns, SAMPLE.name: which.astype(float)},
        texts,
        frozenset().union(*(one.text_columns for one in samples)),
        np.concatenate([one.rows for one in samples]),
        # The cells below the end of a shorter sample are not missing values.
        sum(int(one.rows[-1]) + 1 - len(one.rows) for one in samples),
        tuple(note for one in samples for note in one.notes),
        tuple(warning for one in samples for warning in one.warnings),
        frozenset().union(*(one.date_columns for one in samples)),
        {name: labels for one in samples for name, labels in one.value_labels.items()},
    )
    return selection, by_sample(with_codes(outputs, selection), {variable: i for i, variable in enumerate(variables)})


def setting_for(table: Table, parameters: Parameters | None) -> Setting:
    return Setting(parameters_from(parameters), table.names, "data", table.find)


def condition_text(source: Any, setting: Setting) -> str | None:
    return source if source is None or isinstance(source, str) else read(source, setting).text


def rows_where(table: Table, where: Any, setting: Setting, weights: Array | None) -> tuple[Array, int]:
    """The rows that satisfy a condition, and how many rows lack a value that it needs."""
    rows, selection = _filtered(table, where, setting, weights)
    return rows, selection.dropped


def _filtered(table: Table, where: Any, setting: Setting, weights: Array | None) -> tuple[Array, Selection]:
    """An estimate in the condition, as in x > median(x), is weighted as the formula's are."""
    if not isinstance(where, str | sp.Basic):
        raise InputError('where= takes a condition such as "x > 2", not a mask. With a mask, select the rows first.')
    condition = read(where, setting, what="condition")
    if condition.shape or not op.is_condition(condition.outputs[0]) or not condition.variables:
        raise InputError('--where takes one condition on the columns, such as "(glucose > 0) & (bmi > 0)".')
    require_values(condition.parameters, table.names)
    selection, outputs = select_columns(table, condition.outputs)
    columns = {Variable(name): column[None] for name, column in selection.columns.items()}
    batch = Batch(columns, None if weights is None else weights[selection.rows][None])
    holds = plug_in.at_observations(batch, outputs)[0, :, 0]
    holds = holds if weights is None else np.where(weights[selection.rows] > 0, holds, 0.0)
    if np.isnan(holds).any():
        raise InputError(
            f"The condition {condition.text} is undefined {table.locate(selection.rows[np.argmax(np.isnan(holds))])}."
        )
    if not holds.any():
        raise InputError(f"No row satisfies {condition.text}. Loosen the condition.")
    return selection.rows[holds == 1], selection


_READ: dict[Any, tuple[Formula, set[str]]] = {}


def _read(source: Any, setting: Setting) -> Formula:
    """Reading takes as long as a few thousand resamples, so a formula that is used again is remembered."""
    if not isinstance(source, str):
        return read_functional(source, setting)
    defined = tuple(entry for entry in CATALOGUE.values() if entry.topic == "user")
    key = (source, tuple(setting.variables), repr(setting.parameters), defined, setting.index)
    if (found := _READ.get(key)) is None:
        if len(_READ) > 256:
            _READ.clear()
        found = read_functional(source, setting), set(setting.used)
        # With a factor, the formula depends on the classes that these data have.
        if not found[0].factors:
            _READ[key] = found
    setting.used.update(found[1])
    return found[0]


def _needlessly_dropped(table: Table, formula: Formula, selection: Selection) -> list[str]:
    if not selection.dropped or lags.has_lags(*formula.outputs) or not is_separable(formula.outputs):
        return []
    if len(_stacked(table, formula.outputs)[0].rows) == len(selection.rows) * len(formula.variables):
        return []
    return [
        f"{selection.dropped:,} rows are dropped although they have a value in some column, and no part of the formula "
        "uses two columns together. If the columns are separate samples, add --unpaired."
    ]


def _refuse_mixing(table: Table, formula: Formula, filtering: Selection) -> None:
    samples = {table.find(variable.name) for variable in formula.variables}
    for name in (name for name in filtering.columns if len(samples) > 1 and table.find(name) in samples):
        raise InputError(
            f"--where selects whole rows, so with --unpaired a condition on {name} would cut the other samples too. "
            f"Put it in the formula, as in mean({name}, given={name} > 0)."
        )


def _selected(
    table: Table, formula: Formula, rows: Array | None, options: Options
) -> tuple[Selection, tuple[sp.Expr, ...], Array]:
    """The columns, the coded formula, and the position in the table of each row that is used."""
    strata = () if options.is_survey else options.strata
    if rows is not None and lags.has_lags(*formula.outputs):
        # A row that is not selected is still the past of the next one.
        selection, outputs = select_columns(table, formula.outputs)
        chosen = np.isin(selection.rows, rows)
        if not chosen.any():
            raise InputError("No row that satisfies --where has complete rows before it. Loosen the condition.")
        columns = {name: column[chosen] for name, column in selection.columns.items()}
        return replace(selection, columns=columns), outputs, selection.rows[chosen]
    own = table if rows is None else table.take(rows)
    selection, outputs = (
        _stacked(own, formula.outputs) if options.unpaired else select_columns(own, formula.outputs, strata)
    )
    if options.is_plain:
        selection = replace(selection, warnings=(*selection.warnings, *_needlessly_dropped(own, formula, selection)))
    return selection, outputs, selection.rows if rows is None else rows[selection.rows]


def _by_classes(outputs: tuple[sp.Expr, ...], columns: Mapping[sp.Symbol, Array]) -> tuple[sp.Expr, ...]:
    """A curve with class-wise parts is evaluated one class at a time."""
    if not any(node.scope and (node.free or isinstance(node, graph.Optimum)) for node in graph.nodes(*outputs)):
        return outputs
    from theorycheck.quadrature.classes import class_by_class

    def classes(key: graph.Key) -> list[tuple[sp.Rational, ...]]:
        batch = Batch({name: column[None] for name, column in columns.items()})
        found = np.unique(plug_in.at_observations(batch, key)[0], axis=0)
        if len(found) > limits.LAW_CLASSES:
            raise InputError(
                f"An integral or an optimum can be taken by up to {limits.LAW_CLASSES} classes. Merge some."
            )
        return [tuple(map(sp.Rational, row)) for row in found.tolist()]

    return class_by_class(outputs, classes, lambda key: None)


def _classes_in(table: Table, variable: Variable) -> list[sp.Expr]:
    found = table.select([], [variable.name])
    codes = np.unique(found.columns[variable.name])[: 10 * limits.LAW_CLASSES]
    return [graph.Label(found.texts[int(code)]) if found.texts else number(repr(float(code))) for code in codes]


def on_grid(sample: Sample, grid: Grid) -> tuple[Sample, Grid]:
    """The sample for the vector of a curve's values, and the grid: placed by the data, less any undefined end."""
    if (cells := len(sample.rows) * len(grid.points)) > limits.CURVE_CELLS:
        raise InputError(
            f"A curve holds an influence value for each row and point, and the limit is {limits.CURVE_CELLS:,}; this "
            f"has {cells:,}. Use fewer points, as in --over {grid.name}=low:high:21."
        )
    if grid.ends is not None:
        columns = {name: column[None] for name, column in sample.columns.items()}
        batch = Batch(columns, columns.get(WEIGHT))
        with np.errstate(all="ignore"):
            witnesses = along.witnesses(batch, grid.open(sample.outputs[0]), grid.index, *grid.ends, plug_in.prepare)
        if grid.may_move:
            grid = spans.placed(grid, witnesses)
        elif spans.misses(grid, witnesses):
            warning = (
                f"Much of the data falls between two neighbouring points of {grid.name}, and the band holds only at "
                "the points. Narrow the range, or leave out their number to have them placed by the data."
            )
            formula = replace(sample.formula, warnings=(*sample.formula.warnings, warning))
            sample = replace(sample, formula=formula)
        ends = replace(grid, points=(grid.points[0], grid.points[-1])).at_once(sample.outputs[0])
        grid = grid.without_ends(*~np.isfinite(plug_in.unchecked(batch, ends)[0]))
    outputs = grid.pointwise(replace(sample.formula, outputs=sample.outputs)).outputs
    return replace(
        sample, formula=grid.pointwise(sample.formula), outputs=outputs, curve=grid.at_once(sample.outputs[0])
    ), grid


def bind(
    source: Any,
    data: Any,
    where: Any = None,
    parameters: Parameters | None = None,
    options: Options | None = None,
    grid: Grid | None = None,
) -> Sample:
    options = options or Options()
    table = as_table(data, ragged=options.unpaired)
    setting = replace(setting_for(table, parameters), index=grid.name if grid else None)
    design, carried = (None, {}) if options.is_plain or options.unpaired else designed(table, options)
    rows, filtering = (None, None) if where is None else _filtered(table, where, setting, carried.get(WEIGHT))
    if options.counts and filtering and any(lags.read_name(name)[1] for name in filtering.columns):
        raise InputError("A row with a count has no one row before it, so --where cannot use lag(). Expand the table.")

    def read_on(own: Array | None) -> Formula:
        return _read(
            source, replace(setting, classes=lambda v: _classes_in(table if own is None else table.take(own), v))
        )

    formula = read_on(rows)
    if grid is not None:
        grid.require_in(formula, setting)
    require_values([symbol for symbol in formula.parameters if symbol.name != setting.index], table.names)
    if lags.has_lags(*formula.outputs) and not options.series:
        raise InputError("lag() needs the rows to be in time order. Say that they are with --series.")
    setting.refuse_unused()
    if filtering and options.unpaired:
        _refuse_mixing(table, formula, filtering)
    if WEIGHT in carried and not carried[WEIGHT].all():
        rows = np.intersect1d(np.flatnonzero(carried[WEIGHT]), np.arange(len(table)) if rows is None else rows)
    selection, outputs, kept = _selected(table, formula, rows, options)
    if formula.factors and not options.unpaired:
        # A class whose rows are all left out is no class of a factor.
        formula = read_on(kept)
        selection, outputs, kept = _selected(table, formula, rows, options)
    columns = {Variable(name): column for name, column in selection.columns.items()}
    outputs = _by_classes(outputs, columns)
    selections = [one for one in (filtering, selection, design and design_selection(table, options)) if one]
    warnings = dict.fromkeys(warning for one in selections for warning in one.warnings)
    notes = dict.fromkeys(note for one in selections for note in one.notes)
    return Sample(
        replace(formula, warnings=(*formula.warnings, *warnings)) if warnings else formula,
        outputs,
        columns | {name: column[kept] for name, column in carried.items()},
        measured_variables(formula.outputs, selection.date_columns),
        kept,
        sum(one.dropped for one in selections),
        tuple(note for note in notes if note not in warnings),
        Stratified((SAMPLE,)) if options.unpaired else design,
        where=condition_text(where, setting),
    )
