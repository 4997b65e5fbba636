"""Finding time among the named dimensions of an xarray DataArray or a netCDF variable."""

from collections.abc import Hashable, Mapping
from importlib.util import find_spec
from typing import Any, NamedTuple

from jaxcp._base.extras import is_instance, require
from jaxcp._base.labels import Labels
from jaxcp._base.types import Index
from jaxcp._base.warnings import warn
from jaxcp._time.conventions import decoded_times
from jaxcp._time.order import check_time_order
from jaxcp._time.spellings import is_date


class Coordinate(NamedTuple):
    labels: Index
    attributes: Mapping[str, object]

    @property
    def is_time(self) -> bool:
        """By its values, or by what the CF conventions allow it to say."""
        said = [str(self.attributes.get(key)) for key in ("axis", "standard_name", "units")]
        first = next(iter(self.labels), None)
        is_dated = is_date(first) and not isinstance(first, str)
        return is_dated or said[0] == "T" or said[1] == "time" or " since " in said[2]


def _coordinates(data: Any, dim: Hashable) -> dict[Hashable, Coordinate]:
    """Those that run along this dimension alone."""
    if hasattr(data, "coords"):
        along = {n: each for n, each in data.coords.items() if each.dims == (dim,)}
        names = [dim] if dim in along else along
        return {n: Coordinate(along[n].to_index(), along[n].attrs) for n in names}
    if is_instance(data, "xarray", "Variable"):
        return {}
    found: dict[Hashable, Coordinate] = {}
    # A group sees the variables of those above it.
    group = data.group() if find_spec("pandas") else None
    while group is not None:
        for name in (dim, *str(vars(data).get("coordinates", "")).split()):
            if (each := group.variables.get(name)) is not None and each.dimensions == (dim,):
                pandas = require("pandas", "labelled")
                index = pandas.Index(pandas.Series(each[:], name=name))
                found.setdefault(name, Coordinate(index, vars(each)))
        group = group.parent
    return found


def _is_named_time(dim: Hashable) -> bool:
    return str(dim).lower() == "time"


def has_dimensions(data: Any) -> bool:
    """An xarray Variable has only names, so it is a bare array unless one of them is time."""
    if is_instance(data, "xarray", "Variable"):
        return any(map(_is_named_time, data.dims))
    return is_instance(data, "xarray", "DataArray") or is_instance(data, "netCDF4", "Variable")


def index_of(data: object, dim: Hashable) -> Index:
    own = _coordinates(data, dim).get(dim)
    return None if own is None else own.labels


def time_dimension(name: str, data: Any, dims: tuple[Hashable, ...]) -> int:
    if len(dims) < 2:
        return -1
    along = [_coordinates(data, dim) for dim in dims]
    dated = [i for i, dim in enumerate(dims) if dim in along[i] and along[i][dim].is_time]
    if len(found := [i for i, dim in enumerate(dims) if _is_named_time(dim)] or dated) == 1:
        return found[0]
    unclear = f"It is not clear which of {name}'s dimensions {dims} is time"
    if is_instance(data, "xarray", "DataArray"):
        raise ValueError(f"{unclear}; pass axis, or use jaxcp.apply_along with dim.")
    # A variable is an array, whose time is last unless something speaks against that.
    shows_time = [any(each.is_time for each in coordinates.values()) for coordinates in along]
    if data.shape[-1] == 1 or (any(shows_time) and not shows_time[-1]):
        raise ValueError(f"{unclear}; pass axis.")
    if shows_time != [False] * (len(dims) - 1) + [True]:
        warn(f"{unclear}, so the last is taken; pass axis.")
    return -1


def time_labels(name: str, data: object, dim: Hashable) -> Labels:
    """Checked, from the dimension's own coordinate or else its one coordinate of times."""
    along = _coordinates(data, dim)
    found = [along[dim]] if dim in along else [each for each in along.values() if each.is_time]
    if len(found) != 1:
        return Labels()
    check_time_order(name, found[0].labels)
    return Labels(found[0].labels, dates=decoded_times(*found[0]))
