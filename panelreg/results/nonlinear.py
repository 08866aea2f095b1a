"""Nonlinear combinations of coefficients, by the delta method."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from panelreg.data.dataset import Dataset
from panelreg.data.expressions import Evaluator
from panelreg.errors import PanelregError
from panelreg.results.hypotheses import Reference, flatten, read_expression, testable
from panelreg.results.record import Record, standard_errors
from panelreg.support.arrays import Floats
from panelreg.support.distributions import STEPS, derivative, inference_table

_STEP = 1e-3  # of a coefficient, or of its error if that is smaller


def nonlinear_table(
    record: Record, text: str, reference: Reference, alpha: float
) -> Mapping[str, Floats]:
    """Return g(b), with the variance ∇g'V∇g, its test and its interval."""
    (text,) = flatten([text])
    node, positions = read_expression(text, record)
    values, errors = testable(record)[1], standard_errors(record.cov.diagonal())
    sizes = _STEP * np.fmin(
        np.where(values, np.abs(values), np.nan), np.where(errors, errors, np.nan)
    )
    used = sorted(set(positions.values()))
    points = np.tile(values, (1 + len(used) * len(STEPS), 1))
    for place, position in enumerate(used):
        points[1 + place * len(STEPS) :][: len(STEPS), position] += sizes[position] * STEPS
    table = pd.DataFrame({name: points[:, position] for name, position in positions.items()})
    found = Evaluator(Dataset(table)).numbers(node)
    if not (used and np.isfinite(found).all()):
        raise PanelregError(
            f"{text!r} has no value or no derivative at these estimates. Write a smooth function "
            "of the coefficients, like 'x1 / x2'."
        )
    gradient = np.zeros((1, values.size))
    gradient[0, used] = derivative(found[1:].reshape(len(used), -1).T, sizes[used])
    error = standard_errors((gradient @ record.cov @ gradient.T).diagonal())
    return inference_table(found[:1], error, reference(gradient)[1], alpha)
