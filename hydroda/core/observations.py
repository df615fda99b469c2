"""Observations as a vector: values by time step and by variable and site, with their errors."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hydroda.arrays import Floats
from hydroda.errors import DataError


class Quantity(NamedTuple):
    """Something that can be observed, and that a model may predict. It is never negative.

    Attributes:
        variable: `discharge` in mm a step, `swe` (snow water equivalent) in mm, `snow_cover` as a
            fraction of the area, or a name that a model declares.
        site: A gauge, or an elevation band such as `band_1`. None is the whole catchment, or for
            the discharge its outlet.
    """

    variable: str
    site: str | None = None

    def __str__(self) -> str:
        return self.variable if self.site is None else f"{self.variable} at {self.site}"


OUTLET_FLOW = Quantity("discharge")


@dataclass(frozen=True, eq=False)
class Observations:
    """Series of several observed quantities, whose errors are independent of each other.

    Attributes:
        quantities: What each column holds.
        values: `[step, quantity]`, NaN where missing.
        errors: Standard deviations in the values' units: `[step, quantity]`, or `[quantity]` if
            constant. NaN, or None for all, leaves the error to the assimilator.

    Raises:
        DataError: If a quantity is repeated, a shape does not fit, a value is infinite, or an
            error is not positive and finite.
    """

    quantities: tuple[Quantity, ...]
    values: Floats
    errors: Floats | None = None

    def __post_init__(self) -> None:
        count, shape = len(self.quantities), self.values.shape
        if not count or shape[1:] != (count,):
            raise DataError(
                f"observations need a column for each of one or more quantities; found {count} "
                f"quantities and values of shape {shape}."
            )
        if self.errors is not None and self.errors.shape not in (shape, (count,)):
            raise DataError(
                f"observation errors must have shape {shape} or {(count,)}; found "
                f"{self.errors.shape}."
            )
        errors = self.errors_by_step
        for column, quantity in enumerate(self.quantities):
            if self.quantities.count(quantity) > 1:
                raise DataError(f"{quantity} is among the observations twice.")
            if np.isinf(self.values[:, column]).any():
                raise DataError(f"{quantity} has an infinite value. Give NaN where it is missing.")
            if (errors[:, column] <= 0).any() or np.isinf(errors[:, column]).any():
                raise DataError(f"the error of {quantity} must be positive and finite.")

    @property
    def errors_by_step(self) -> Floats:
        """The errors as a read-only `[step, quantity]`, NaN where none is given."""
        return np.broadcast_to(np.nan if self.errors is None else self.errors, self.values.shape)
