"""The result of every estimator."""

import functools
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
import pandas as pd

from panelreg.data.dataset import open_dataset
from panelreg.errors import PanelregError
from panelreg.estimators.estimate import Estimate
from panelreg.request.arguments import read_clusters
from panelreg.results import hypotheses
from panelreg.results.assemble import Workings, assemble
from panelreg.results.maketables import MaketablesPlugin
from panelreg.results.nonlinear import nonlinear_table
from panelreg.results.record import CONSTANT, Dropped, FrozenMapping, Record, standard_errors
from panelreg.results.revariance import with_variance
from panelreg.results.summary import summary_html, summary_text
from panelreg.results.wald import TestResult
from panelreg.support.arguments import one_of, whole_number, with_advice
from panelreg.support.distributions import (
    critical_value,
    inference_table,
    t_statistics,
    two_sided_p,
)
from panelreg.support.habits import FIT, lacking
from panelreg.support.maxima import absolute_t_draws
from panelreg.support.text import Printed
from panelreg.variance.conventions import Convention

_advised = with_advice(
    {
        "*": "Pick from the result, as in fit.coef()['x'].",
        **dict.fromkeys(["level", "conf_level"], "Write alpha=0.1 for 90%."),
        **dict.fromkeys(["vcov", "cluster", "se"], "Call fit.with_vcov(...) first."),
        **dict.fromkeys(["R", "q", "r_matrix"], "Write the equations: test('x1 = x2', 'x3 = 0')."),
        **dict.fromkeys(["data", "exog"], "Write newdata=."),
        "conf_int": "The intervals are always there.",
    }
)


class _LackingMember(PanelregError, AttributeError):
    """Being an AttributeError too, it lets `hasattr` and an editor's completion answer."""


class _Text(str):
    """Text that a prompt or a notebook shows as it reads, without quotes."""

    def __repr__(self) -> str:
        return str(self)


class Fit(MaketablesPlugin, Printed):
    """A fitted model. It cannot be changed, and later edits to the data do not reach it.

    >>> import panelreg as pr
    >>> fit = pr.feols("y ~ x1 + x2 | firm + year", pr.example_data())
    >>> fit.with_vcov("cluster(state)").se().round(3).to_dict()
    {'x1': 0.024, 'x2': 0.019}
    >>> round(fit.test("x1 = -2*x2").pvalue, 3)
    0.731
    """

    __slots__ = ("_record", "_workings")
    _record: Record
    _workings: Workings | None

    def __init__(self, record: Record, workings: Workings | None = None) -> None:
        object.__setattr__(self, "_record", record)
        object.__setattr__(self, "_workings", workings)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A Fit cannot be changed; with_vcov() returns a new one.")

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit, (self._record, self._workings)

    def __repr__(self) -> str:
        style = self._workings.style if self._workings else None
        return style.summary(self._record) if style else summary_text(self._record)

    def _repr_html_(self) -> str | None:
        return None if self._workings and self._workings.style else summary_html(self._record)

    if TYPE_CHECKING:
        # A formula's text decides whether `feols` returns one fit or several, which a type
        # checker cannot see. These let it accept `fits[0]` and `for fit in fits` too.
        def __getitem__(self, index: int | slice) -> "Fit": ...
        def __iter__(self) -> Iterator["Fit"]: ...
        def __len__(self) -> int: ...

    else:  # a type checker would take any name for a member

        def __getattr__(self, name: str) -> Any:
            if hasattr(type(self), name):  # a member that this fit lacks says why itself
                return object.__getattribute__(self, name)
            raise _LackingMember(lacking("A fit", name, FIT, dir(type(self))))

    @_advised
    def summary(self) -> None:
        """Print the results; `str(fit)` is the same text."""
        print(self)

    def _series(self, values: Any, name: str) -> pd.Series:
        return pd.Series(
            np.array(values, float), _index(self._record.names).view(), name=name, copy=False
        )

    @_advised
    def coef(self) -> pd.Series:
        """Return the estimates, by coefficient."""
        return self._series(self._record.coef, "estimate")

    @_advised
    def se(self) -> pd.Series:
        """Return the standard errors, by coefficient."""
        return self._series(self._record.se, "se")

    @_advised
    def tstat(self) -> pd.Series:
        """Return the estimates over their standard errors."""
        return self._series(t_statistics(self._record.coef, self._record.se), "tstat")

    @_advised
    def pvalue(self) -> pd.Series:
        """Two-sided, on the convention's degrees of freedom."""
        return self._series(two_sided_p(self.tstat().to_numpy(), self._record.t_df), "pvalue")

    @_advised
    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a row for each coefficient: estimate, se, tstat, pvalue, ci_low and ci_high.

        `alpha` = 0.05 gives 95% intervals.
        """
        record = self._record
        table = inference_table(record.coef, record.se, record.t_df, alpha)
        return pd.DataFrame(table, index=list(record.names), copy=True)

    @_advised
    def confint(
        self, alpha: float = 0.05, *, joint: bool = False, keep: Any = None, seed: int = 0
    ) -> pd.DataFrame:
        """Return the columns ci_low and ci_high; `alpha` = 0.05 gives 95% intervals.

        `keep` picks coefficients, by names or patterns such as "year::*". With `joint`, the
        intervals cover all of those at once: a uniform band, from draws that follow `seed`.
        """
        record, table = self._record, self.tidy(alpha)
        if keep is not None:
            matrix, _ = hypotheses.read_restrictions(hypotheses.flatten([keep]), record)
            table = table[matrix[:, : len(table)].any(axis=0)]
        if joint and (known := table.index[table["se"] > 0]).size:
            chosen = np.isin(record.names, known)
            df = float(np.min(np.broadcast_to(record.t_df, chosen.shape)[chosen]))
            cov = record.coef_cov[np.ix_(chosen, chosen)]
            largest = absolute_t_draws(cov, df, whole_number(seed, "seed", 0)).max(axis=1)
            critical = max(
                np.quantile(largest, 1 - alpha) * (len(cov) > 1), critical_value(alpha, df)
            )
            reach = critical * table["se"]
            table = table.assign(
                ci_low=table["estimate"] - reach, ci_high=table["estimate"] + reach
            )
        return table[["ci_low", "ci_high"]]

    @_advised
    def cov(self) -> pd.DataFrame:
        """Return the estimates' covariance matrix."""
        names = list(self._record.names)
        return pd.DataFrame(self._record.coef_cov, index=names, columns=names, copy=True)

    @property
    def stats(self) -> Mapping[str, Any]:
        """The fit's statistics by name. One that does not apply is NaN."""
        return FrozenMapping(self._record.stats)

    @property
    def nobs(self) -> int:
        """The number of observations."""
        return self._record.stats["nobs"]

    @property
    def sample(self) -> pd.Series:
        """True for the rows that the fit used, on the data's index: Stata's e(sample)."""
        try:
            sample = estimate_of(self, "sample").design.sample
        except PanelregError as error:
            raise _LackingMember(*error.args) from None
        return sample.spread(np.ones(sample.n_rows), "sample").notna()

    @property
    def dropped(self) -> Dropped:
        """Counts of rows and names of columns that were left out, by reason."""
        return self._record.dropped

    def explain(self) -> str:
        """Return the variance's scaling in numbers: N, K, each G, the factor and the df."""
        record = self._record
        title = f"Standard errors: {record.vcov_label}; convention {record.convention}"
        return _Text("\n".join([title, *record.explanation]))

    @_advised
    def with_vcov(
        self, vcov: Any = None, convention: str | Convention | None = None, *, cluster: Any = None
    ) -> "Fit":
        """Return this fit with another `vcov` or `convention`, without estimating again.

        They and `cluster` are written as in `feols`; None keeps the present one.
        """
        workings = workings_of(self, "with_vcov()", needs_rows=False)
        if cluster is not None:
            if vcov is not None:
                raise PanelregError("Give with_vcov() either vcov or cluster=, not both.")
            vcov = read_clusters(cluster).text
        return new_fit(with_variance(workings, vcov, convention))

    @_advised
    def test(self, *hypothesis: str | Iterable[str]) -> TestResult:
        """Test each linear `hypothesis` jointly: `test("x1 = x2", "x3 = 0")`, `test("year::*")`.

        The statistic is F, or chi-squared under a convention that uses the normal distribution.
        """
        return hypotheses.wald_test(self._record, hypotheses.flatten(hypothesis), self._reference)

    def aggregate(self, by: str) -> "Fit":
        """After `did` or `sunab`: average `by` "event", "cohort", "time", "cell" or "overall"."""
        workings = workings_of(self, "aggregate()")
        return _with_estimate(workings, workings.estimate.aggregate(by))

    def pretrends(self, leads: int | None = None) -> TestResult:
        """After `did` or `sunab`: test that the effects before treatment, or the last `leads` of
        them, are zero. Its `stats` has their `coef` and `se`."""
        workings = workings_of(self, "pretrends()")
        leads = None if leads is None else whole_number(leads, "leads", 1)
        notes: tuple[str, ...] = ()
        for estimate, names, what in workings.estimate.pretrend_tests(leads):
            fit = _with_estimate(workings, estimate)
            if result := hypotheses.test_of_zeros(fit._record, names):
                if len(names) > max(3, (count := fit.stats["n_clusters"]) / 10):
                    notes += (
                        f"With {count:,} clusters, so many restrictions over-reject. Try leads=3.",
                    )
                stats = {"coef": fit.coef()[names], "se": fit.se()[names]}
                return replace(
                    result, null="no effect before treatment", stats=stats, notes=(what, *notes)
                )
            notes = ("A fuller set of early effects has a singular variance.",)
        raise PanelregError(
            "There is no early effect with a variance to test. It takes two periods before "
            "treatment, and more clusters than leads."
        )

    def _reference(self, matrix: np.ndarray) -> tuple[float, float]:
        """Return a scale for the F of these restrictions, and its denominator's df."""
        record = self._record
        if record.df_by_coef is None:
            return 1.0, record.df
        used = np.flatnonzero(matrix.any(axis=0))
        if used.size == 1 and used[0] < record.coef.size:
            return 1.0, float(record.df_by_coef[used[0]])
        reference = workings_of(self, "A test of several coefficients").variance.reference
        return reference(on_estimate(self, matrix)) if reference else (1.0, record.df)

    def lincom(self, combination: str, alpha: float = 0.05) -> pd.Series:
        """Estimate a linear `combination` such as "x1 + 2*x2", as one row of `tidy(alpha)`."""
        table = hypotheses.combination_table(self._record, combination, self._reference, alpha)
        return _row(table, combination)

    def nlcom(self, expression: str, alpha: float = 0.05) -> pd.Series:
        """Estimate an `expression` such as "x1 / x2" by the delta method: a `tidy(alpha)` row."""
        return _row(nonlinear_table(self._record, expression, self._reference, alpha), expression)

    def constant(self, alpha: float = 0.05) -> pd.Series:
        """Return Stata's `_cons`, ȳ − x̄'b beside absorbed effects, as one row of `tidy(alpha)`."""
        record = self._record
        if record.constant is not None:
            variance = record.cov[-1, -1] if len(record.cov) > record.coef.size else math.nan
            error = standard_errors(np.array([variance]))
            return _row(
                inference_table(np.array([record.constant]), error, record.df, alpha), CONSTANT
            )
        for name in ("Intercept", CONSTANT):
            if name in record.names:
                return self.tidy(alpha).loc[name]
        raise PanelregError("This model has no constant. Leave '- 1' out of the formula for one.")

    def resid(self) -> pd.Series:
        """Return the residuals on the data's index, NaN for rows that were not used."""
        if (estimate := estimate_of(self, "resid()")).is_summary:
            raise estimate.lacks("residuals")
        return estimate.design.sample.spread(estimate.resid, "resid")

    @overload
    def predict(
        self, newdata: Any = None, *, se: Literal[False] = False, type: str = "response"
    ) -> pd.Series: ...
    @overload
    def predict(
        self, newdata: Any = None, *, se: Literal[True], type: str = "response"
    ) -> pd.DataFrame: ...
    @_advised
    def predict(
        self, newdata: Any = None, *, se: bool = False, type: str = "response"
    ) -> pd.Series | pd.DataFrame:
        """Return fitted values, effects included, on the fit's own table or on `newdata`.

        Unused rows and unseen levels give NaN. With `se`, return the columns `fitted` and `se`.
        After Poisson or logit, `type` is "response" for the mean or "link" for the index.
        """
        workings = workings_of(self, "predict()")
        estimate, new = workings.estimate, None
        sample = estimate.design.sample
        is_link = one_of(type, "type", ("response", "link")) == "link"
        if newdata is None:
            fitted = sample.spread(estimate.link(None) if is_link else estimate.fitted(), "fitted")
        else:
            new = sample.evaluator.for_new(open_dataset(newdata, sample.data.used))
            predicted = estimate.link(new) if is_link else estimate.predict(new)
            predicted[~np.isfinite(predicted)] = np.nan
            fitted = pd.Series(predicted, index=new.data.index.copy(), name="fitted")
        if not se:
            return fitted
        from panelreg.results.predictions import prediction_errors

        errors = prediction_errors(workings, new)
        errors = errors if new else sample.spread(errors, "se").to_numpy()
        return fitted.to_frame().assign(se=np.where(fitted.isna(), np.nan, errors))

    @overload
    def fixef(self, *, se: Literal[False] = False) -> dict[str, pd.Series]: ...
    @overload
    def fixef(self, *, se: Literal[True]) -> dict[str, pd.DataFrame]: ...
    def fixef(self, *, se: bool = False) -> dict[str, Any]:
        """Return each absorbed effect, by the user's own labels; with `se`, beside its errors."""
        workings = workings_of(self, "fixef()")
        if not se:
            return workings.estimate.fixef()
        from panelreg.results.predictions import effects_with_errors

        return effects_with_errors(workings)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all that tables and tests on coefficients need to `path`; `load` reads it."""
        from panelreg.results.saved import save_record

        save_record(self._record, path)

    def _member(self, name: str, needs_rows: bool = False) -> Any:
        try:
            value = workings_of(self, name, needs_rows).estimate.member(name)
        except PanelregError as error:
            raise _LackingMember(*error.args) from None
        return value.copy() if isinstance(value, pd.Series | pd.DataFrame) else value

    @property
    def first_stage(self) -> Mapping[str, "Fit"]:
        """After 2SLS: the first-stage fit of each endogenous regressor, by its name."""
        stages: Mapping[str, Estimate] = self._member("first_stage", needs_rows=True)
        workings = replace(workings_of(self, "first_stage"), style=None, origin=None)
        return FrozenMapping(
            {
                name: new_fit(with_variance(replace(workings, estimate=stage)))
                for name, stage in stages.items()
            }
        )

    @property
    def period_coefs(self) -> pd.DataFrame:
        """After `fm`: each period's coefficients."""
        return self._member("period_coefs")

    @property
    def unit_coefs(self) -> pd.DataFrame:
        """After `mg` or `cce`: each unit's coefficients."""
        return self._member("unit_coefs")

    @property
    def unit_se(self) -> pd.DataFrame:
        """After `mg` or `cce`: the standard errors of each unit's coefficients."""
        return self._member("unit_se")

    @property
    def dropped_groups(self) -> pd.Series:
        """After `fm`, `mg` or `cce`: each period or unit that was left out, with the reason."""
        return self._member("dropped_groups")

    @property
    def groups(self) -> pd.Series:
        """After `gfe`: each unit's group."""
        return self._member("groups")

    @property
    def group_effects(self) -> pd.DataFrame:
        """After `gfe`: the effects, group by period."""
        return self._member("group_effects")

    @property
    def selection(self) -> pd.DataFrame:
        """After `gfe`: the objective, BIC and slopes for each number of groups."""
        return self._member("selection")


@functools.lru_cache(maxsize=16)
def _index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(list(names))


def _row(table: Mapping[str, np.ndarray], name: str) -> pd.Series:
    return pd.Series({key: float(values[0]) for key, values in table.items()}, name=name)


def load(path: str | os.PathLike[str]) -> Fit:
    """Read the fit that `Fit.save` wrote to `path`. The file is data; nothing in it is run.

    The fit serves tables, plots and tests on coefficients. What needs the rows, such as
    `resid()` and `with_vcov()`, is refused.

    >>> import panelreg as pr
    >>> fit = pr.feols("y ~ x1 + x2 | firm + year", pr.example_data())
    >>> fit.save("main.json")
    >>> pr.load("main.json").stats["nobs"]
    10248
    """
    from panelreg.results.saved import load_record

    return Fit(load_record(path))


def new_fit(workings: Workings) -> Fit:
    return Fit(assemble(workings), workings)


def _with_estimate(workings: Workings, estimate: Estimate) -> Fit:
    return new_fit(with_variance(replace(workings, estimate=estimate, style=None, origin=None)))


def record_of(fit: Any, purpose: str) -> Record:
    """Return what a fit reports; refuse anything that is not one fit."""
    if not isinstance(fit, Fit):
        hint = " Pick one of them, as in fits[0]." if isinstance(fit, Sequence) else ""
        raise PanelregError(f"{purpose} takes a fit from feols, not {type(fit).__name__}.{hint}")
    return fit._record


def workings_of(fit: Any, purpose: str, needs_rows: bool = True) -> Workings:
    record_of(fit, purpose)
    if fit._workings is None:
        raise PanelregError(
            f"{purpose} needs the data, which a saved fit does not hold. Call feols again."
        )
    if needs_rows and not fit._workings.estimate.has_rows:
        raise PanelregError(
            f"{purpose} needs the rows, which a fit over Dask partitions does not hold. Fit on a "
            "table in memory."
        )
    return fit._workings


def estimate_of(fit: Any, purpose: str) -> Estimate:
    return workings_of(fit, purpose).estimate


def on_estimate(fit: Fit, matrix: np.ndarray) -> np.ndarray:
    """Rewrite restrictions (q, p) on a fit's reported names as (q, k) on its estimate's own."""
    record, own = fit._record, estimate_of(fit, "This test").names
    sources = (*(record.estimate_names or record.names), CONSTANT)
    rewritten = np.zeros((len(matrix), len(own)))
    for name, column in zip(sources, matrix.T, strict=False):
        if name in own:
            rewritten[:, own.index(name)] = column
        elif column.any():
            raise PanelregError("This test does not cover the constant beside absorbed effects.")
    return rewritten
