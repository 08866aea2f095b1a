"""A fit's summary, as text and as HTML."""

import html
import math
from collections.abc import Mapping
from typing import Any

from panelreg.results.record import Record
from panelreg.support.distributions import inference_table
from panelreg.support.text import text_table

# The statistics shown under the table, where a fit has them: key, then title. One line a group.
_FOOTER = (
    {"r2": "R2", "r2_adj": "Adj. R2", "r2_within": "Within R2", "rmse": "RMSE"},
    {"r2_pseudo": "Pseudo R2", "deviance": "Deviance", "alpha": "alpha", "alpha_se": "its error"},
    {"r2_between": "Between R2", "r2_overall": "Overall R2", "r2_avg": "Average R2"},
    {"sigma_u": "sigma_u", "sigma_e": "sigma_e", "rho": "rho", "corr_u_xb": "corr(u, Xb)"},
    {
        "first_stage_f": "First-stage F",
        "cragg_donald_f": "Cragg-Donald F",
        "kp_wald_f": "Kleibergen-Paap F",
        "kp_lm": "Kleibergen-Paap LM",
    },
    {
        "sargan": "Sargan",
        "hansen_j": "Hansen J",
        "wu_hausman": "Wu-Hausman",
        "f_absorbed": "F of the effects",
    },
)
_COUNTS = {"n_groups": "Units", "n_units": "Units", "n_periods": "Periods"}


def _is_known(value: Any) -> bool:
    return isinstance(value, int | float) and not math.isnan(value)


def _number(value: float, digits: int = 6) -> str:
    return f"{value:#.{digits}g}".removesuffix(".") if _is_known(value) else "."


def _fixed(value: float, decimals: int) -> str:
    return f"{value:.{decimals}f}" if _is_known(value) and abs(value) < 1e9 else _number(value, 3)


def _counted(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{name} ({count:,})" for name, count in counts.items())


def _header(record: Record) -> list[str]:
    stats = record.stats
    sizes = [f"Observations: {stats['nobs']:,}"]
    counts = {title: stats[key] for key, title in _COUNTS.items() if key in stats}
    if "n_periods_dropped" in stats:  # Fama–MacBeth, whose groups are its periods
        counts.pop("Units", None)
    sizes += [f"{title}: {count:,}" for title, count in counts.items()]
    optional = {
        "Sample": record.sample,
        "Weights": record.weights,
        "Effects": _counted(record.effects),
        "Standard errors": f"{record.vcov_label}; convention {record.convention}",
        "Clusters": _counted(record.clusters),
    }
    lines = [f"{record.method}: {record.formula}", "   ".join(sizes)]
    return lines + [f"{title}: {text}" for title, text in optional.items() if text]


def _rows(record: Record) -> list[list[str]]:
    letter = "z" if record.df_by_coef is None and math.isinf(record.df) else "t"
    rows = [["", "Estimate", "Std. error", letter, f"P>|{letter}|", "2.5%", "97.5%"]]
    table = inference_table(record.coef, record.se, record.t_df, 0.05)
    for name, *values in zip(
        record.names, *(each.tolist() for each in table.values()), strict=True
    ):
        estimate, error, t, p, low, high = values
        shown = [_number(estimate), _number(error), _fixed(t, 2), _fixed(p, 3)]
        rows.append([name, *shown, _number(low), _number(high)])
    if record.df_by_coef is not None:
        for row, df in zip(rows, ["df", *(f"{df:.1f}" for df in record.df_by_coef)], strict=True):
            row.append(df)
    return rows


def _statistic(key: str, title: str, stats: Mapping[str, Any]) -> str:
    text = f"{title} {_fixed(stats[key], 4) if key.startswith('r2') else _number(stats[key], 5)}"
    return text + (f" (p = {stats[key + '_p']:.3f})" if _is_known(stats.get(key + "_p")) else "")


def _footer(record: Record) -> list[str]:
    stats = record.stats
    lines = [
        "   ".join(
            _statistic(key, title, stats)
            for key, title in group.items()
            if _is_known(stats.get(key))
        )
        for group in _FOOTER
    ]
    if "r2_pseudo" in stats:
        lines.insert(0, f"Log-likelihood {_fixed(stats['loglik'], 3)}")
    if _is_known(stats.get("f")):
        joint = f"F({stats['df_model']}, {record.df:.10g}) = {_fixed(stats['f'], 2)}"
        if math.isinf(record.df):
            joint = f"chi2({stats['df_model']}) = {_fixed(stats['f'] * stats['df_model'], 2)}"
        lines.insert(
            1 + 2 * ("r2_pseudo" in stats), f"{joint} (p = {_fixed(stats.get('f_p', math.nan), 3)})"
        )
    return [line for line in (*lines, *record.dropped._lines(), *record.notes) if line]


def summary_text(record: Record) -> str:
    header, *rows = _rows(record)
    table = text_table(header, rows) if rows else "(no coefficients)"
    return "\n".join([*_header(record), "", table, "", *_footer(record)])


def summary_html(record: Record) -> str:
    def paragraph(lines: list[str]) -> str:
        return (
            f"<p>{'<br>'.join(html.escape(line).replace('   ', ' &emsp;') for line in lines)}</p>"
        )

    def row(cells: list[str], tag: str) -> str:
        name, *values = map(html.escape, cells)
        rest = "".join(f'<{tag} style="text-align:right">{each}</{tag}>' for each in values)
        return f'<tr><th style="text-align:left">{name}</th>{rest}</tr>'

    header, *rows = _rows(record)
    body = "".join(row(cells, "td") for cells in rows)
    table = f"<table><thead>{row(header, 'th')}</thead><tbody>{body}</tbody></table>"
    # The classes keep notebooks from reading a $ in a name as mathematics.
    content = paragraph(_header(record)) + table + paragraph(_footer(record))
    return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'
