"""Results as xarray Datasets, with the variables of a run's files."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray

from hydroda import __version__
from hydroda.arrays import Labelled


class DatasetBuilder:
    """The `ResultWriter` of the library, which keeps everything in memory."""

    def __init__(self, title: str) -> None:
        self._attributes: dict[str, Any] = {"title": title, "source": f"hydroda {__version__}"}
        self._parts: dict[str, list[Labelled]] = defaultdict(list)

    def put(self, arrays: Mapping[str, Labelled], **attributes: str | int) -> None:
        self.append(arrays)
        self._attributes |= attributes

    def append(self, arrays: Mapping[str, Labelled]) -> None:
        for name, part in arrays.items():
            self._parts[name].append(part)

    def dataset(self) -> xarray.Dataset:
        variables = {}
        for name, (first, *later) in self._parts.items():
            # Always a copy, so that a change to the Dataset cannot reach a model or a record.
            pieces = [first.values, *(each.values for each in later)]
            values = np.concatenate(pieces) if later else np.array(first.values)
            if values.dtype.kind == "M":
                values = values.astype("datetime64[ns]")
            about = {"long_name": first.description} | ({"units": first.unit} if first.unit else {})
            variables[name] = (first.dimensions, values, about)
        return xarray.Dataset(variables, attrs=self._attributes)
