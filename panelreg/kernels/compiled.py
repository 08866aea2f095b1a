"""The functions of `plain`, compiled."""

from panelreg.kernels.compiled_codes import (
    are_distinct_pairs,
    compact,
    components,
    is_nested,
    level_counts,
)
from panelreg.kernels.compiled_grams import less_gram
from panelreg.kernels.compiled_products import less_gram_times, less_times, transposed_times
from panelreg.kernels.compiled_sums import (
    cross_products,
    deviation_sums,
    level_products,
    level_sums,
    subtract_levels,
)
from panelreg.kernels.compiled_sweep import sweep
from panelreg.kernels.compiled_tables import crosstab, dense_crosstab

__all__ = [
    "are_distinct_pairs",
    "compact",
    "components",
    "cross_products",
    "crosstab",
    "dense_crosstab",
    "deviation_sums",
    "is_nested",
    "less_gram",
    "less_gram_times",
    "less_times",
    "level_counts",
    "level_products",
    "level_sums",
    "subtract_levels",
    "sweep",
    "transposed_times",
]
