"""Matching series by their names, whatever order they come in."""

import collections

import numpy as np

from jaxcp._base.extras import is_instance
from jaxcp._base.labels import same_labels
from jaxcp._base.types import Index, Values
from jaxcp._base.warnings import warn
from jaxcp._inputs.input import Axis


def names_in(data: object, known: Index = ()) -> tuple[object, ...] | None:
    """The names of a list's series, if they tell them apart or some are known."""
    if not isinstance(data, list | tuple):
        return None
    names = tuple(getattr(each, "name", None) for each in data)
    are_distinct = len(set(names) - {None, ""}) == len(names) > 0
    return names if are_distinct or not set(names).isdisjoint(known) else None


def goes_by_position(known: Index, names: Index, name: str) -> bool:
    """Whether these are a list's names and none is known. If so, a warning says it."""
    if not (isinstance(names, tuple) and set(names).isdisjoint(known)):
        return False
    warn(
        f"{name} has names such as {names[0]!r}, and the monitor knows none of them, so its series "
        "are matched by position; give them the monitor's names."
    )
    return True


def places_among(known: Index, given: Index, name: str, *, complete: bool) -> np.ndarray:
    """Where each given name is among the known."""
    places = {key: place for place, key in enumerate(known)}
    if len(set(given)) < len(given):
        repeated = collections.Counter(given).most_common(1)[0][0]
        raise ValueError(f"{name} has the name {repeated!r} more than once.")
    unknown = [key for key in given if key not in places]
    absent = sorted(places.keys() - set(given), key=places.__getitem__) if complete else []
    problems = []
    if unknown:
        problems.append(f"has {unknown[:5]}, which the monitor lacks: restart adds series")
    if absent:
        problems.append(f"lacks {absent[:5]}: pass NaN for a missed reading, or drop the series")
    if problems:
        raise ValueError(f"{name} {'; and '.join(problems)}.")
    return np.array([places[key] for key in given], int)


def in_order(values: Values, given: tuple[Axis, ...], known: tuple[Axis, ...], name: str) -> Values:
    """Values whose first axes are the `given` ones, in the order of the `known`.

    Dimensions and labels are matched where both sides have them, and the rest goes by position.
    """
    if len(given) != len(known):
        return values
    own, wanted = ([axis.name for axis in axes] for axes in (given, known))
    if None not in own + wanted and own != wanted:
        if set(own) != set(wanted):
            raise ValueError(
                f"The dimensions beside time differ: the monitor has {tuple(wanted)} and {name} "
                f"has {tuple(own)}. Rename those that belong together."
            )
        order = [own.index(dimension) for dimension in wanted]
        values = values.transpose(*order, *range(len(order), values.ndim))
        given = tuple(given[place] for place in order)
    for number, (axis, target) in enumerate(zip(given, known, strict=True)):
        if isinstance(target.index, tuple) and _only_counts(axis.index, target.index):
            continue
        if not (axis.index is None or target.index is None or _same(axis.index, target.index)):
            what = name if target.name is None else f"Dimension {target.name!r} of {name}"
            places = places_among(target.index, axis.index, what, complete=True)
            values = values.take(np.argsort(places), axis=number)
    return values


def _only_counts(given: Index, known: Index) -> bool:
    return is_instance(given, "pandas", "RangeIndex") and set(given).isdisjoint(known)


def _same(first: object, second: object) -> bool:
    return type(first) is type(second) and same_labels(first, second)
