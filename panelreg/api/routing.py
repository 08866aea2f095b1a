"""Choosing where a fit runs: in memory, or over partitions."""

import os
import sys
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from panelreg.api.finish import finish
from panelreg.api.in_memory import fit_in_memory
from panelreg.data.dataset import names_several_files, open_dataset
from panelreg.errors import PanelregError, warn
from panelreg.request.request import Request
from panelreg.results.fit import Fit
from panelreg.support.memory import ABSORB_IT, available_memory

# A fit in memory holds the table's columns, and at its peak up to three times as much again.
_MEMORY_PER_COLUMN_BYTE = 5


def fit_requests(
    requests: Sequence[Request], data: Any, read_options: Mapping[str, Any] | None = None
) -> list[Fit]:
    """Fit several requests on one table or file, which in memory is read once."""
    needed = set().union(*(request.column_names() for request in requests))
    dask = sys.modules.get("dask.dataframe")
    if dask and isinstance(data, dask.DataFrame):
        from panelreg.distributed.sources import DaskSource

        return _fit_over_partitions(requests, DaskSource(data))
    if source := _too_large_for_memory(data, needed, read_options):
        return _fit_over_partitions(requests, source)
    dataset = open_dataset(data, needed, read_options)
    try:
        return [fit for request in requests for fit in fit_in_memory(request, dataset)]
    except MemoryError:
        raise PanelregError(f"The fit ran out of memory. {ABSORB_IT}") from None


def _too_large_for_memory(
    data: Any, needed: Collection[str], read_options: Mapping[str, Any] | None
) -> Any:
    """Return Parquet files as a source of partitions, if the model's columns would not fit."""
    if not isinstance(data, str | os.PathLike) or not (
        names_several_files(data) or _is_parquet(data)
    ):
        return None
    from panelreg.data.parquet_set import ParquetSet

    try:
        files = ParquetSet(data)
    except PanelregError:
        return None  # the reader says best what is wrong
    size, memory = 8 * files.n_rows * len(files.used(needed)), available_memory()
    if _MEMORY_PER_COLUMN_BYTE * size <= memory:
        return None
    if read_options:
        raise PanelregError(
            f"The option {next(iter(read_options))} does not apply to data larger than memory. "
            "Correct the Parquet files themselves."
        )
    from panelreg.distributed.sources import ParquetSource

    warn(
        f"The model's columns take {size / 2**30:,.1f} GiB, too much for the {memory / 2**30:,.1f} "
        "GiB of free memory, so the fit runs over partitions with Dask."
    )
    return ParquetSource(files)


def _is_parquet(path: str | os.PathLike[str]) -> bool:
    return os.fspath(path).lower().endswith((".parquet", ".parq", ".pq"))


def _fit_over_partitions(requests: Sequence[Request], source: Any) -> list[Fit]:
    from panelreg.distributed.fitting import estimate_over_partitions
    from panelreg.distributed.scope import require_in_scope

    for request in requests:
        require_in_scope(request)
    singles = (
        replace(each, models=(model,), functions={}) for each in requests for model in each.models
    )
    return [finish(each, estimate_over_partitions(each, source)) for each in singles]
