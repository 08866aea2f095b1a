"""A data frame that R's saveRDS or save wrote. Only its vectors are converted; nothing is run."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from dateutil.tz import tzlocal

from panelreg.data.files.cells import integers, narrowed, tidy
from panelreg.data.files.options import ReadOptions, option
from panelreg.data.files.sources import Source, file_format
from panelreg.data.files.typed import SECONDS_A_DAY, dates_from, finished_table, months_from
from panelreg.errors import PanelregError, listing
from panelreg.support.optional import require

_VECTORS = ("LGL", "INT", "REAL", "STR")


class RFile:
    """A data.frame, tibble or data.table."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.source, self.options = source, options
        self.rdata = require("rdata", "rds", "Reading an R file")
        is_workspace = file_format(source) == "rdata"
        with source.open() as stream:
            suffix = ".rda" if is_workspace else ".rds"
            parsed = self.rdata.parser.parse_data(stream.read(), extension=suffix)
        self.encoding = options.encoding or parsed.extra.encoding or "utf-8"
        self.frame = self._chosen(parsed.object) if is_workspace else parsed.object
        attributes = self._attributes(self.frame)
        if "data.frame" not in attributes.get("class", ()):
            raise PanelregError(
                f"{source.name} holds an R object that is not a data frame. In R, save the table "
                "with saveRDS(as.data.frame(x), file)."
            )
        self.names = [tidy(name or "") for name in attributes["names"]]

    def _chosen(self, objects: Any) -> Any:
        """Return the data frame that `table` names, or a workspace's only one."""
        frames = {
            name: node
            for name, node in _pairs(objects)
            if node.info.type.name == "VEC"
            and "data.frame" in self._attributes(node).get("class", ())
        }
        file, wanted = self.source.name, self.options.table
        if not frames:
            raise PanelregError(
                f"{file} holds no data frame. In R, save one with saveRDS(x, file)."
            )
        by_number = {str(number): node for number, node in enumerate(frames.values(), 1)}
        if wanted is None and len(frames) == 1:
            return by_number["1"]
        if (found := frames.get(str(wanted)) or by_number.get(str(wanted))) is None:
            raise PanelregError(
                f"{file} holds the tables {listing(frames, 30)}. Choose one, as with "
                f"{option('table', next(iter(frames)))}."
            )
        return found

    def _vector(self, node: Any) -> Any:
        if node.info.type.name != "STR":
            return node.value
        convert = self.rdata.conversion.convert_char
        return [convert(text, default_encoding=self.encoding) for text in node.value]

    def _attributes(self, node: Any) -> dict[str, Any]:
        """Return the attributes that are plain vectors; "labels" maps values to their names."""
        found = {}
        for name, value in _pairs(node.attributes):
            if value.info.type.name in _VECTORS and name != "row.names":
                found[name] = self._vector(value)
                if name == "labels":
                    keys = np.asarray(found[name]).tolist()
                    labels = self._attributes(value).get("names", ())
                    found[name] = dict(zip(keys, labels, strict=False))
        return found

    def read(self, wanted: dict[str, int]) -> pd.DataFrame:
        """Return the columns at the `wanted` places, under their names."""
        columns, variable_labels, value_labels = {}, {}, {}
        for name, place in wanted.items():
            node = self.frame.value[place]
            attributes = self._attributes(node)
            # scale() leaves a matrix of one column, which is a plain column to its user.
            is_matrix = np.prod(attributes.get("dim", [1])[1:]) > 1
            if node.info.type.name not in _VECTORS or is_matrix:
                raise PanelregError(
                    f"Column {name!r} of {self.source.name} is a list or a matrix. Flatten it in "
                    "R, or leave it out with columns=[...] in pr.read."
                )
            columns[name] = _converted(self._vector(node), attributes)
            variable_labels[name] = next(iter(attributes.get("label", ())), "")
            value_labels[name] = attributes.get("labels", {})
        return finished_table(columns, self.options, variable_labels, value_labels)


def _pairs(pair: Any) -> Iterator[tuple[str, Any]]:
    """Yield the names and values of a pair list."""
    while pair is not None and pair.info.type.name == "LIST":
        name = (pair.tag.referenced_object or pair.tag).value.value.decode(errors="replace")
        value, pair = pair.value
        yield name, value


def _converted(values: Any, attributes: dict[str, Any]) -> Any:
    classes = set(attributes.get("class", ()))
    if isinstance(values, list):
        return pa.array(values, pa.string()).to_pandas()
    if "integer64" in classes:
        bits = np.asarray(values, np.float64).view(np.int64)
        return integers(pa.array(bits, mask=bits == np.iinfo(np.int64).min))
    numbers = np.ma.filled(np.ma.asarray(values).astype(np.float64), np.nan)
    numbers[np.isnan(numbers)] = np.nan  # R's NA is a signalling NaN, which makes NumPy warn
    if "factor" in classes:
        levels = pd.Index(attributes["levels"])
        known = levels.dropna()
        codes = np.append(-1, known.get_indexer(levels))[np.nan_to_num(numbers).astype(int)]
        return pd.Categorical.from_codes(codes, known, ordered="ordered" in classes)
    if "Date" in classes:
        return dates_from(np.floor(numbers), SECONDS_A_DAY, "1970-01-01")
    if "POSIXct" in classes:
        times = pd.DatetimeIndex(dates_from(numbers, 1, "1970-01-01"), tz="UTC")
        zone = attributes.get("tzone", [""])[0] or tzlocal()  # without one, R shows local time
        return times.tz_convert(zone).tz_localize(None)
    if classes & {"yearmon", "yearqtr"}:
        return months_from(np.rint((numbers - 1970) * 12), 1, "1970-01")
    if values.dtype == bool:
        return pd.array(numbers, "boolean") if np.isnan(numbers).any() else numbers == 1
    return narrowed(numbers)
