"""predict."""

import numpy as np

from panelreg.errors import PanelregError
from panelreg.stata.models.derived import Derived
from panelreg.stata.models.design import Design
from panelreg.stata.models.estimation import Estimation
from panelreg.stata.session import Session
from panelreg.stata.syntax.command import Command
from panelreg.stata.table.dataset import Dataset
from panelreg.support.arrays import Floats

_ABSORBING = ("areg", "reghdfe")
_PANELS = ("xtreg fe", "xtreg re", "xtreg be")
_KINDS = (
    "xb Residuals e ue u xbu xbd d DResiduals stdp Leverage Hat stdf stdr RSTAndard RSTUdent Cooksd"
)
_INFLUENCE = ("leverage", "hat", "stdf", "stdr", "rstandard", "rstudent", "cooksd")


def predict(command: Command, session: Session) -> None:
    command.allow("if", "in")
    estimation, dataset = session.estimate(), session.dataset
    usual = estimation.model.predictions
    wanted = command.options.choice(" ".join([_KINDS, *usual]), usual[0] if usual else "xb")
    command.options.finish()
    *types, name = command.body.split() or [""]
    if types not in ([], ["float"], ["double"]):
        raise PanelregError("Write 'predict name' or 'predict double name'.")
    dataset.require_new(name)
    values = None if isinstance(estimation, Derived) else _prediction(wanted, estimation, dataset)
    if values is None:
        raise PanelregError(f"predict, {wanted} is not supported after {estimation.model.family}.")
    rows = session.scope().selected(command)
    dataset.assign(name, np.where(rows, values, np.nan), (types or [session.default_type])[0])


def _prediction(wanted: str, estimation: Estimation, dataset: Dataset) -> Floats | None:
    """With y = xb + d + e, where d is the absorbed effects or the unit's own."""
    model, family = estimation.model, estimation.model.family
    is_plain = not (model.effects or model.estimator)
    if not (is_plain or family in (*_ABSORBING, *_PANELS, "ppmlhdfe", "xtpoisson fe")):
        return None
    design, columns = estimation.design_on(dataset)
    coef, index = estimation.fit.coef(), np.where(design.is_complete(), 0.0, np.nan)
    for column in columns:
        index = index + coef[column.name] * design.values(column)
    if model.likelihood and wanted != "stdp":
        total = index + estimation.beside_index(dataset)
        effects = estimation.effects_on(dataset) if family == "ppmlhdfe" and model.effects else None
        linear = {"xb": total if effects is None else index, "xbd": total, "d": effects}
        return estimation.response(total)[0] if wanted in model.predictions else linear.get(wanted)
    if wanted == "xb":
        return index
    if wanted == "stdp" or (wanted in _INFLUENCE and family == "regress"):
        block = np.column_stack([design.values(column) for column in columns])
        variance = np.einsum("ij,ij->i", block @ estimation.fit.cov().to_numpy(), block) + 0 * index
        return (
            np.sqrt(variance)
            if wanted == "stdp"
            else _influence(wanted, variance, estimation, dataset)
        )
    dataset.resolve(model.equation.outcome[0].variable)
    rest = Design(dataset, [model.equation.outcome]).plain(model.equation.outcome[0]) - index
    # After xtreg, Stata's `residuals` include the unit's effect.
    whole = (
        ("residuals", "e")
        if is_plain
        else ("ue", "residuals")
        if family in _PANELS
        else ("dresiduals",)
    )
    if wanted in whole:
        return rest
    if is_plain or family == "xtreg be":
        return None
    effects = (
        _random_effects(rest, estimation, dataset)
        if family == "xtreg re"
        else rest - estimation.residuals(dataset)
    )
    parts = {"e": rest - effects, "residuals": rest - effects}
    parts |= dict.fromkeys(("u", "d"), effects) | dict.fromkeys(("xbu", "xbd"), index + effects)
    return parts.get(wanted)


def _random_effects(rest: Floats, estimation: Estimation, dataset: Dataset) -> Floats:
    """u_i = σ_u² Σ_t (y − xb) / (T_i σ_u² + σ_e²), in the sample."""
    rows, units = estimation.in_sample(dataset), dataset.groups([estimation.model.panel.unit])
    between, within = (estimation.fit.stats[key] ** 2 for key in ("sigma_u", "sigma_e"))
    effects = (
        between
        * np.bincount(units, np.where(rows, rest, 0))
        / (np.bincount(units, rows) * between + within)
    )
    return np.where(rows, effects[units], np.nan)


def _influence(
    wanted: str, variance: Floats, estimation: Estimation, dataset: Dataset
) -> Floats | None:
    """With the leverage h = x'Vx/s², the standardised residual is r = e/(s√(1 − h))."""
    if estimation.model.errors.kind != "iid" or estimation.weight_kind:
        return None
    stats = estimation.fit.stats
    size, df, leverage = stats["rmse"], stats["df_resid"], variance / stats["rmse"] ** 2
    with np.errstate(all="ignore"):
        ratio = estimation.residuals(dataset) / (size * np.sqrt(1 - leverage))
        found = {
            "stdf": size * np.sqrt(1 + leverage),
            "stdr": size * np.sqrt(1 - leverage),
            "rstandard": ratio,
            "rstudent": ratio * np.sqrt((df - 1) / (df - ratio**2)),
            "cooksd": ratio**2 * leverage / ((1 - leverage) * (stats["nobs"] - df)),
        }.get(wanted, leverage)
    return np.where(np.isfinite(found), found, np.nan)
