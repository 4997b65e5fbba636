"""Finding time among the named dimensions of an xarray DataArray or a netCDF variable."""

from collections.abc import Hashable, Mapping
from importlib.util import find_spec
from typing import Any, NamedTuple

from jaxcp._base.extras import is_instance, require
from jaxcp._base.labels import Labels
from jaxcp._base.types import Index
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


def has_dimensions(data: object) -> bool:
    return is_instance(data, "xarray", "DataArray") or is_instance(data, "netCDF4", "Variable")


def index_of(data: object, dim: Hashable) -> Index:
    own = _coordinates(data, dim).get(dim)
    return None if own is None else own.labels


def time_dimension(name: str, data: object, dims: tuple[Hashable, ...]) -> int:
    own = [_coordinates(data, dim).get(dim) for dim in dims] if len(dims) > 1 else []
    dated = [i for i, c in enumerate(own) if str(dims[i]).lower() == "time" or (c and c.is_time)]
    if len(dims) > 1 and len(dated) != 1:
        raise ValueError(
            f"It is not clear which of {name}'s dimensions {dims} is time; pass axis, or "
            "use jaxcp.apply_along with dim."
        )
    return dated[0] if dated else -1


def time_labels(name: str, data: object, dim: Hashable) -> Labels:
    """Checked, from the dimension's own coordinate or else its one coordinate of times."""
    along = _coordinates(data, dim)
    found = [along[dim]] if dim in along else [each for each in along.values() if each.is_time]
    if len(found) != 1:
        return Labels()
    check_time_order(name, found[0].labels)
    return Labels(found[0].labels, dates=decoded_times(*found[0]))
