"""Matrices: `matrix`, `mkmat` and `svmat`."""

import re

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError
from panelreg.stata.session import Session
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.command import Command, first_word
from panelreg.stata.syntax.scanning import NAME, abbreviates, items_of, outline, split_outside
from panelreg.stata.table.evaluation import Scope
from panelreg.stata.table.rows import lengthen

_MOST_CELLS = 4_000_000
_DEEPEST = 40
# From the loosest binding to the tightest. A sign after another operator is no operator.
_OPERATORS = (r"\\", ",", r"(?<=[\w)\]'.])(?<![\d.]e)\s*[-+]", r"[*/]")
_OF_SQUARE = {
    "inv": np.linalg.inv,
    "invsym": np.linalg.inv,
    "syminv": np.linalg.inv,
    "cholesky": np.linalg.cholesky,
}


def _matrix(values: object, rows: object = None, columns: object = None) -> pd.DataFrame:
    cells = np.atleast_2d(np.asarray(values, float))
    index = [f"r{n + 1}" for n in range(cells.shape[0])] if rows is None else rows
    names = [f"c{n + 1}" for n in range(cells.shape[1])] if columns is None else columns
    return pd.DataFrame(cells, index, names)


def _require_size(rows: float, columns: float) -> tuple[int, int]:
    if not (rows >= 0 and columns >= 0 and max(rows, 1) * max(columns, 1) <= _MOST_CELLS):
        raise PanelregError(f"A matrix may have at most {_MOST_CELLS:,} cells.")
    return int(rows), int(columns)


def evaluate(text: str, scope: Scope, depth: int = 0) -> pd.DataFrame:
    """Return the value of a matrix expression; a number is a matrix of one cell."""
    if depth > _DEEPEST:
        raise PanelregError(f"A matrix expression may nest at most {_DEEPEST} deep. Split it.")
    text = text.strip()
    shape = outline(text)
    for pattern in _OPERATORS:
        if signs := [found[0].strip() for found in re.finditer(pattern, shape)]:
            first, *others = (
                evaluate(piece, scope, depth + 1) for piece in split_outside(text, pattern)
            )
            for sign, other in zip(signs, others, strict=True):
                first = _combined(sign, first, other)
            return first
    if text.startswith("-"):
        return -evaluate(text[1:], scope, depth + 1)
    if text.endswith("'"):
        return evaluate(text[:-1], scope, depth + 1).T
    if re.fullmatch(r"\(\0*\)", shape):
        return evaluate(text[1:-1], scope, depth + 1)
    if text in scope.matrices or (
        re.fullmatch(r"[er]\(\w+\)", text) and isinstance(scope.stored(text), pd.DataFrame)
    ):
        return scope.matrix(text)
    if (part := re.fullmatch(rf"({NAME})\[\0*\]", shape)) and part[1] in scope.matrices:
        return _part(scope.matrix(part[1]), text[len(part[1]) + 1 : -1], scope)
    call = re.fullmatch(rf"({NAME})\(\0*\)", shape)
    found = (
        _function(call[1], split_outside(text[len(call[1]) + 1 : -1], ","), scope, depth + 1)
        if call
        else None
    )
    return _matrix(scope.number(text)) if found is None else found


def _combined(sign: str, left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
    first, second = left.to_numpy(), right.to_numpy()
    try:
        if sign in ",\\":
            if not left.size or not right.size:
                return right if right.size else left
            _require_size(left.size + right.size, 1)
            if sign == ",":
                return _matrix(
                    np.hstack([first, second]), left.index, _names(left.columns, right.columns, "c")
                )
            return _matrix(
                np.vstack([first, second]), _names(left.index, right.index, "r"), left.columns
            )
        if sign == "*" and 1 not in (left.size, right.size):
            _require_size(len(first), second.shape[1])
            return _matrix(first @ second, left.index, right.columns)
        if (sign in "+-" and left.shape != right.shape) or (sign == "/" and right.size != 1):
            raise ValueError
    except PanelregError:
        raise
    except ValueError:
        raise PanelregError(
            f"Matrices of the shapes {left.shape} and {right.shape} do not fit {sign}."
        ) from None
    named = right if right.size > left.size else left
    with np.errstate(all="ignore"):
        cells = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}[sign](
            first, second
        )
    return _matrix(np.where(np.isinf(cells), np.nan, cells), named.index, named.columns)


def _names(first: pd.Index, second: pd.Index, letter: str) -> list[str]:
    names = enumerate([*first, *second], start=1)
    return [
        f"{letter}{place}" if re.fullmatch(rf"{letter}\d+", name) else name for place, name in names
    ]


def _function(name: str, arguments: list[str], scope: Scope, depth: int) -> pd.DataFrame | None:
    if name == "J" and len(arguments) == 3:
        rows, columns, value = map(scope.number, arguments)
        return _matrix(np.full(_require_size(rows, columns), value))
    if name == "I":
        return _matrix(np.eye(*_require_size(size := scope.number(arguments[0]), size)))
    if name == "nullmat":
        return (
            scope.matrix(arguments[0].strip())
            if arguments[0].strip() in scope.matrices
            else pd.DataFrame()
        )
    if name not in (*_OF_SQUARE, "vecdiag", "diag", "trace"):
        return None
    given = evaluate(",".join(arguments), scope, depth)
    cells = given.to_numpy()
    if name == "diag":
        _require_size(cells.size, cells.size)
        return _matrix(np.diag(cells.ravel()))
    if name in ("vecdiag", "trace"):
        return (
            _matrix(cells.trace())
            if name == "trace"
            else _matrix(cells.diagonal(), None, given.columns[: min(cells.shape)])
        )
    if (
        cells.shape[0] != cells.shape[1]
        or not np.isfinite(cells).all()
        or np.linalg.matrix_rank(cells) < len(cells)
    ):
        raise PanelregError(f"{name}() is supported only for a square matrix of full rank.")
    try:
        return _matrix(_OF_SQUARE[name](cells), given.columns, given.index)  # type: ignore[operator]
    except np.linalg.LinAlgError:
        raise PanelregError(f"{name}() needs a positive definite matrix.") from None


def _span(text: str, names: pd.Index, scope: Scope) -> slice:
    """Read `2`, `"x"`, `1..3` or `2...`."""
    ends = [
        str(len(names)) if end.strip() == "." else end
        for end in split_outside(text, r"\.\.(?=.)", 1)
    ]
    values = [scope.scalar(end) for end in (ends[0], ends[-1])]
    first, last = (list(names).index(each) + 1 if each in names else each for each in values)
    if isinstance(first, str) or isinstance(last, str) or not 1 <= first <= last <= len(names):
        raise PanelregError(f"The matrix has no row or column {text.strip()}.")
    return slice(int(first) - 1, int(last))


def _spans(matrix: pd.DataFrame, text: str, scope: Scope) -> tuple[slice, slice]:
    if len(sides := split_outside(text, ",")) != 2:
        raise PanelregError("A matrix takes a row and a column, as in A[1, 2].")
    return _span(sides[0], matrix.index, scope), _span(sides[1], matrix.columns, scope)


def _part(matrix: pd.DataFrame, text: str, scope: Scope) -> pd.DataFrame:
    return matrix.iloc[_spans(matrix, text, scope)]


def matrix(name: str, rest: str, session: Session) -> str | None:
    scope, (action, listed) = session.scope(), first_word(rest)
    target, text = first_word(listed)
    if defined := re.fullmatch(
        rf"(?:(?:def\w*|in\w*)\s+)?({NAME})\s*(?:\[(.*?)\])?\s*=(.*)", rest, re.DOTALL
    ):
        value = evaluate(defined[3], scope)
        if defined[2]:
            value = _with_cells(scope.matrix(defined[1]), defined[2], value, scope)
        session.matrices[defined[1]] = value
    elif abbreviates(action, "ROWNames") or abbreviates(action, "COLNames"):
        old, names, axis = (
            scope.matrix(target),
            items_of(text.removeprefix("=")),
            int(action[0] == "c"),
        )
        if not 0 < len(names) <= old.shape[axis]:
            raise PanelregError(f"{target} needs {old.shape[axis]} names there.")
        session.matrices[target] = old.set_axis(
            names + names[-1:] * (old.shape[axis] - len(names)), axis=axis
        )
    elif abbreviates(action, "List"):
        return scope.matrix(listed.partition(",")[0].strip()).to_string()
    elif action == "drop":
        for each in list(session.matrices) if listed == "_all" else listed.split():
            session.matrices.pop(each, None)
    elif action not in ("dir", "roweq", "coleq"):
        raise PanelregError(f"matrix {action} is not supported.")
    return None


def _with_cells(old: pd.DataFrame, place: str, new: pd.DataFrame, scope: Scope) -> pd.DataFrame:
    cells, (rows, columns) = old.to_numpy(copy=True), _spans(old, place, scope)
    part = cells[rows.start :, columns.start :][: new.shape[0], : new.shape[1]]
    if part.shape != new.shape:
        raise PanelregError(f"A matrix of the shape {new.shape} does not fit at [{place}].")
    part[:] = new.to_numpy()
    return _matrix(cells, old.index, old.columns)


def mkmat(command: Command, session: Session) -> None:
    command.allow("if", "in")
    dataset, target = session.dataset, command.options.text("MATrix")
    is_complete = command.options.flag("NOMISsing")
    command.options.finish()
    rows, names = session.scope().selected(command), varlist.names(command.body, dataset.names)
    _require_size(rows.sum(), len(names))
    whole = _matrix(np.column_stack([dataset.numbers(name)[rows] for name in names]), None, names)
    whole = whole.dropna() if is_complete else whole
    for name in [target] if target else names:
        session.matrices[name] = whole if target else whole[[name]]


def svmat(command: Command, session: Session) -> None:
    command.allow()
    *kinds, name = command.body.split() or [""]
    stub, given = command.options.text("Names") or name, session.scope().matrix(name)
    command.options.finish()
    dataset = session.own_table()
    if len(given) > len(dataset):
        lengthen(dataset, len(given))
    for place, (title, column) in enumerate(given.items(), start=1):
        target = {"col": str(title), "matcol": f"{name}{title}"}.get(stub, f"{stub}{place}")
        dataset.require_new(target)
        values = np.append(column, np.full(len(dataset) - len(given), np.nan))
        dataset.assign(target, values, (kinds or [session.default_type])[0])
