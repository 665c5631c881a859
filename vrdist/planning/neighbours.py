"""Which points of a grid lie next to each other."""

from collections import defaultdict
from collections.abc import Mapping

from vrdist.contract.parameters import Value
from vrdist.planning.edges import amount

# A good step goes with a good momentum or epoch length, so valleys run along diagonals.
MOST_MOVES = 2


class Lattice:
    """A contest's points, each with the values that it was given."""

    def __init__(self, points: Mapping[str, Mapping[str, Value]]) -> None:
        # Values may be written relative to the batch size, as in m = 2n/b, so rank within one.
        def axis(given: Mapping[str, Value], name: str) -> tuple[str, Value | None]:
            return name, None if name == "batch" else given.get("batch")

        ladders = defaultdict(set)
        for given in points.values():
            for name, value in given.items():
                ladders[axis(given, name)].add(amount(value))
        rungs = {
            key: {value: k for k, value in enumerate(sorted(v for v in values if v is not None))}
            for key, values in ladders.items()
        }
        # A number stands for a rung of its ladder, and text for a choice.
        self._places: dict[str, dict[str, int | str]] = {
            point: {
                name: str(v) if (size := amount(v)) is None else rungs[axis(given, name)][size]
                for name, v in given.items()
            }
            for point, given in points.items()
        }

    def around(self, point: str) -> set[str]:
        """Return the points that differ in one or two values, each by one rung or choice."""
        here = self._places[point]

        def is_near(there: dict[str, int | str]) -> bool:
            moves = [(a, there[name]) for name, a in here.items() if a != there[name]]
            far = (abs(a - b) > 1 for a, b in moves if isinstance(a, int) and isinstance(b, int))
            return 0 < len(moves) <= MOST_MOVES and not any(far)

        alike = ((key, there) for key, there in self._places.items() if there.keys() == here.keys())
        return {key for key, there in alike if is_near(there)}
