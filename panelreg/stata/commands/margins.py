"""margins: mean predictions and marginal effects, with errors by the delta method."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelreg.errors import PanelregError
from panelreg.estimators.likelihood.families import FAMILIES
from panelreg.results.fit import record_of
from panelreg.stata.models.derived import Derived, derived, named_column
from panelreg.stata.models.design import CONSTANT, Column, Design, column_name
from panelreg.stata.models.estimation import Estimation
from panelreg.stata.session import Session
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.command import Command
from panelreg.stata.syntax.operators import Part
from panelreg.stata.syntax.options import DISPLAY, Options
from panelreg.stata.syntax.scanning import confidence_level, number_list
from panelreg.stata.table.by_group import Grouped
from panelreg.support.arrays import Floats, Mask

_MOST_MARGINS = 2_000
_WITH_T = ("regress", "areg", "newey")
Setting = Mapping[str, float | str]  # a variable's value, or a statistic such as "mean"


@dataclass
class _Predictor:
    """A model's columns on some rows, with variables held at other values."""

    estimation: Estimation
    design: Design
    weights: Floats  # (n,), zero outside the rows
    beside: Floats  # (n,): the offset and the effects, which are held fixed
    is_linear: bool

    def __post_init__(self) -> None:
        self.coef = self.estimation.fit.coef()
        self.columns = [
            c for c in self.estimation.columns if c.name in self.coef and not c.equation
        ]
        self.rows = self.weights > 0

    def _value(self, part: Part, level: int | None, setting: Setting) -> Floats | float:
        if part.variable == CONSTANT:
            return 1.0
        held = setting.get(part.source)
        values = (
            self.design.plain(part)[self.rows] if held is None or isinstance(held, str) else held
        )
        values = values if level is None else (values == level) * 1.0
        if (
            not isinstance(held, str)
            or held == "asobserved"
            or (level is not None and held != "mean")
        ):
            return values
        assert isinstance(values, np.ndarray)
        whole = Grouped(values, np.zeros(len(values), int), 1, self.weights[self.rows])
        return 0.0 if held == "zero" else float(whole.statistic(held)[0])

    def _block(self, setting: Setting, along: str = "") -> Floats:
        """Return X (n, k), or its derivative along a continuous variable, by the product rule."""
        block = np.zeros((self.rows.sum(), len(self.coef)), order="F")
        for column in self.columns:
            factors = [
                self._value(*pair, setting) for pair in zip(column.term, column.levels, strict=True)
            ]
            places = (
                [n for n, part in enumerate(column.term) if part.source == along] if along else [-1]
            )
            products = (
                math.prod(f for n, f in enumerate(factors) if n != place) for place in places
            )
            block[:, self.coef.index.get_loc(column.name)] = sum(products)
        return block

    def mean(
        self, setting: Setting, kind: str = "", along: Part | None = None
    ) -> tuple[float, Floats]:
        """Return the mean of g(η), or of its derivative, and the gradient of that in b: (k,)."""
        weights, block = self.weights[self.rows] / self.weights.sum(), self._block(setting)
        coef = self.coef.to_numpy()
        index = block @ coef + self.beside[self.rows]
        mean, slope, bend, _ = (
            FAMILIES["gaussian"].derivatives(index)
            if self.is_linear
            else self.estimation.response(index)
        )
        if kind.startswith("ey"):  # of log g
            mean, slope, bend = (
                np.log(np.abs(mean)),
                slope / mean,
                bend / mean - (slope / mean) ** 2,
            )
        if along is None:
            return float(weights @ mean), (weights * slope) @ block
        change = self._block(setting, along.source)
        weights = weights * (self._value(along, None, setting) if kind.endswith("ex") else 1.0)
        effects = change @ coef
        return float(weights @ (slope * effects)), (weights * bend * effects) @ block + (
            weights * slope
        ) @ change


def _settings(options: Options, parts: Mapping[str, Part], is_at_means: bool) -> list[Setting]:
    """Read each `at()`. The variable that comes last in the model varies fastest."""
    start = dict.fromkeys(parts, "mean") if is_at_means else {}
    settings: list[Setting] = []
    for text in options.every("at") or [""]:
        choices: dict[str, Sequence[float | str]] = {name: [held] for name, held in start.items()}
        statistic = ""
        for item in re.findall(
            r"[\w.]+=(?:\((?:[^()]|\([^()]*\))*\)|\S+)|\([^()]*\)|[^\s(]+",
            re.sub(r"\s*=\s*", "=", text),
        ):
            name, _, values = item.partition("=")
            if item.startswith("("):
                statistic = {"means": "mean", "medians": "median"}.get(
                    item[1:-1].strip(), item[1:-1].strip()
                )
                continue
            if not (values or statistic):
                raise PanelregError(f"Cannot read at({text}). Write at(x=(1 2)) or at((mean) x).")
            for each in _named(name, parts):
                choices[each.source] = (
                    number_list(values.removeprefix("(").removesuffix(")"))
                    if values
                    else [statistic]
                )
        names = [name for name in parts if name in choices]
        if math.prod(len(choices[name]) for name in names) > _MOST_MARGINS:
            raise PanelregError(
                f"margins gives at most {_MOST_MARGINS:,} rows. Ask for fewer values."
            )
        settings += [
            dict(zip(names, values, strict=True))
            for values in itertools.product(*map(choices.__getitem__, names))
        ]
    return settings


def _named(text: str, parts: Mapping[str, Part]) -> list[Part]:
    if text.strip() in ("*", "_all", "_continuous", "_factor"):
        kinds = {"_continuous": (False,), "_factor": (True,)}.get(text.strip(), (True, False))
        return [part for part in parts.values() if bool(part.is_factor) in kinds]
    variables = list(dict.fromkeys(part.variable for part in parts.values()))
    sources = [term[0].source for term in varlist.terms(text, variables)]
    if unknown := set(sources) - parts.keys():
        raise PanelregError(f"{unknown.pop()} is not in the model.")
    return [parts[source] for source in sources]


def _levels(part: Part, estimation: Estimation) -> list[int]:
    found = {
        level
        for c in estimation.columns
        for p, level in zip(c.term, c.levels, strict=True)
        if p.source == part.source and level is not None
    }
    return sorted(found if len(found) > 1 else {0, *found})


def _cells(
    text: str, parts: Mapping[str, Part], estimation: Estimation
) -> list[list[tuple[str, Setting]]]:
    """Return, for each listed term, the name and the setting of each of its cells."""
    terms: list[list[tuple[str, Setting]]] = []
    for typed in varlist.terms(text, list(dict.fromkeys(part.variable for part in parts.values()))):
        term = tuple(parts.get(part.source, part) for part in typed)
        if not all(part.is_factor for part in term):
            raise PanelregError(
                f"margins {text} needs factors of the model. For a slope, write dydx()."
            )
        levels = itertools.product(*(own.levels or _levels(own, estimation) for own in typed))
        terms.append(
            [
                (
                    column_name(term, cell),
                    {p.source: float(v) for p, v in zip(term, cell, strict=True)},
                )
                for cell in levels
            ]
        )
    return terms or [[("", {})]]


def _groups(listed: str, session: Session, rows: Mask) -> Iterator[tuple[str, Mask]]:
    dataset = session.dataset
    names = varlist.names(re.sub(r"\bi\.", "", listed).replace("#", " "), dataset.names)
    codes = dataset.groups(names)
    for name in names:
        rows = rows & ~np.isnan(dataset.coded(name)[0])
    if len(distinct := np.unique(codes[rows])) > _MOST_MARGINS:
        raise PanelregError(f"margins gives at most {_MOST_MARGINS:,} rows. Use fewer groups.")
    for code in distinct:
        own = rows & (codes == code)
        yield "#".join(f"{dataset.coded(name)[0][own][0]:.0f}.{name}" for name in names), own


def margins(command: Command, session: Session) -> Derived:
    command.allow("if", "in")
    estimation, dataset, options = session.estimate(), session.dataset, command.options
    model = estimation.model
    if isinstance(estimation, Derived) or model.command in ("xtmg", "xtfmb", "clogit", "xtlogit"):
        raise PanelregError(f"margins is not supported after {model.family}.")
    terms = [*model.equation.endogenous, *model.equation.regressors]
    parts = {part.source: part for term in terms for part in term}
    kinds = {
        kind: text for kind in ("dydx", "eyex", "eydx", "dyex") if (text := options.text(kind))
    }
    is_at_means = options.flag("ATMEANS")
    prediction = options.text("PRedict") or ""
    settings, over, is_posted = (
        _settings(options, parts, is_at_means),
        options.text("over") or "",
        options.flag("post"),
    )
    level = confidence_level(options.text("Level") or str(session.level))
    options.ignore(f"{DISPLAY} NOATLegend NOESTIMCHECK ASOBServed")
    options.finish()
    if len(kinds) > 1 or prediction not in ("", "xb", *estimation.model.predictions):
        raise PanelregError(
            "margins takes one of dydx(), eyex(), eydx() and dyex(), and the usual prediction or "
            "xb."
        )
    design = Design(dataset, terms)
    rows = session.scope().selected(command) & estimation.in_sample(dataset) & design.is_complete()
    if not rows.any():
        raise PanelregError("No rows of the estimation's sample are left for margins.")
    weights, beside = estimation.row_weights(dataset), estimation.beside_index(dataset)
    if is_at_means and model.offset and not model.effects:
        beside = np.full_like(beside, np.average(beside[rows], weights=weights[rows]))
    groups = {
        name: _Predictor(estimation, design, np.where(own, weights, 0), beside, prediction == "xb")
        for name, own in _groups(over, session, rows)
    }
    kind, listed = next(iter(kinds.items()), ("", ""))
    points = [
        (
            "#".join(filter(None, (f"{n}._at" * (len(settings) > 1), group, cell))),
            groups[group],
            {**setting, **held},
        )
        for term in _cells(command.body, parts, estimation)
        for n, setting in enumerate(settings, start=1)
        for group in groups
        for cell, held in term
    ]
    effects = _named(listed, parts) if listed else [None]
    if len(points) * len(effects) > _MOST_MARGINS:
        raise PanelregError(f"margins gives at most {_MOST_MARGINS:,} rows. Ask for fewer.")
    found = [each for part in effects for each in _effects(part, kind, points, estimation)]
    columns, values, gradients = zip(*found, strict=True)
    record, jacobian = record_of(estimation.fit, "margins"), np.array(gradients)
    df = record.df if model.family in _WITH_T else math.inf
    title = "Average marginal effects" if kind else "Predictive margins"
    count = (
        weights[rows].sum()
        if estimation.weight_kind == "fweights"
        else sum(each.rows.sum() for each in groups.values())
    )
    result = derived(
        estimation.at_level(level),
        "margins",
        title,
        columns,
        np.array(values),
        jacobian @ record.coef_cov @ jacobian.T,
        df,
        nobs=int(count),
    )
    session.returned = result.matrices(level)
    session.current = result if is_posted else session.current
    return result


def _effects(
    part: Part | None,
    kind: str,
    points: Sequence[tuple[str, _Predictor, Setting]],
    estimation: Estimation,
) -> Iterator[tuple[Column, float, Floats]]:
    """A factor's effect is the change from its base level."""

    def column(own: Column, point: str) -> Column:
        return replace(named_column(point), equation=own.name) if point else own

    if part is None:
        yield from (
            (named_column(name or CONSTANT), *model.mean(setting))
            for name, model, setting in points
        )
    elif not part.is_factor:
        own = Column((replace(part, is_factor=None),), (None,), ("",))
        yield from (
            (column(own, name), *model.mean(setting, kind, part)) for name, model, setting in points
        )
    else:
        levels = _levels(part, estimation)
        bases = [
            c.levels[0]
            for c in estimation.columns
            if c.status == "base" and [p.source for p in c.term] == [part.source]
        ]
        base = bases[0] or 0 if bases else levels[0]
        for level, (name, model, setting) in itertools.product(
            [n for n in levels if n != base], points
        ):
            high, low = (
                model.mean({**setting, part.source: float(each)}, kind) for each in (level, base)
            )
            yield column(Column((part,), (level,), ("",)), name), high[0] - low[0], high[1] - low[1]
