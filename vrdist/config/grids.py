"""Which values each listed method is tuned over."""

import math
from dataclasses import dataclass, field

from vrdist.base.checks import check_keys
from vrdist.base.errors import ConfigError, suggest
from vrdist.compat.shared_grids import is_left_out
from vrdist.config.penalties import read_weight
from vrdist.config.schema import KEYS
from vrdist.config.values import as_list, expand
from vrdist.contract.parameters import Value
from vrdist.runtime import registry, settings
from vrdist.runtime.own_numbers import declared_records
from vrdist.runtime.packs import MethodRef
from vrdist.simd.sampling import ORDERS

Axes = dict[str, tuple[Value, ...]]  # a grid, which holds every combination of these values


@dataclass
class MethodGrid:
    """One item of `methods`: a method, its label, the problems that it runs on and its grids."""

    method: MethodRef
    written: str  # the method as the config gives it: a name, or the path of a file
    label: str
    when: dict[str, tuple[Value, ...]]
    grids: list[Axes] = field(default_factory=list)

    @property
    def size(self) -> int:
        return sum(math.prod(map(len, axes.values())) for axes in self.grids)

    def applies(self, names: set[str], l1: float | str, l2: float | str) -> bool:
        """Say whether `when` admits a problem, whose data set goes by any of `names`.

        A weight that is a formula counts as positive, and equals only the same formula.
        """
        facts = {
            "dataset": names,
            "l1": {l1, "positive"} if l1 else {0},
            "l2": {l2, "positive"} if l2 else {0},
        }
        return all(not facts[key].isdisjoint(allowed) for key, allowed in self.when.items())


def read_method_grids(
    methods: object, grid: object, batch: object
) -> tuple[list[MethodGrid], list[str]]:
    """Return each listed method with its grids, and notes on shared values that miss some."""
    if not methods:
        raise ConfigError(
            "`methods` is empty. List some, as in 'methods=[svrg,katyusha]'; `vrdist methods` "
            "shows them all."
        )
    items = [item if isinstance(item, dict) else {"name": item} for item in as_list(methods)]
    method_grids = [_read_method_grid(f"methods[{k}]", item) for k, item in enumerate(items)]
    _check_names(method_grids)
    shared, named = _split(_mapping("grid", grid), method_grids)
    if batch is not None:
        if "batch" in shared:
            raise ConfigError("`batch` and `grid.batch` are the same setting: give only one.")
        shared["batch"] = expand("batch", batch)
    for number, (listed, item) in enumerate(zip(method_grids, items, strict=True)):
        reaching = {name: _reaching(name, shared[name], listed, method_grids) for name in shared}
        layers = [
            {name: values for name, values in reaching.items() if values},
            _axes(f"methods[{number}].grid", item.get("grid")),
            named.get(listed.method.name, {}),
            named.get(listed.label, {}) if listed.label != listed.method.name else {},
        ]
        listed.grids = _combine(listed.method, layers)
    notes = (_reach(name, values, method_grids) for name, values in shared.items())
    return method_grids, list(filter(None, notes))


def _reaching(
    name: str, values: tuple[Value, ...], listed: MethodGrid, method_grids: list[MethodGrid]
) -> tuple[Value, ...]:
    """Return the shared values of a parameter that go to one method."""
    parameter = settings.declared(listed.method).get(name)
    if parameter is None:
        return ()
    others = [settings.declared(each.method).get(name) for each in method_grids]
    if name == "sampling" and set(values) & set(ORDERS[1:]):
        offered = {value for each in others if each for value in each.choices}
        own = tuple(v for v in values if v in parameter.choices or v not in offered)
        return values if own == values or not parameter.choices else own
    return () if is_left_out(parameter, others) else values


def _read_method_grid(place: str, item: dict[str, object]) -> MethodGrid:
    check_keys(f"{place}.", item, ("name", "label", "when", "grid"))
    if not isinstance(written := item.get("name"), str):
        raise ConfigError(f"`{place}` needs the name of a method, or the path of a .py file.")
    method = registry.find_method(written)
    declared_records(registry.load_method(method))  # a bad name is refused before any run
    label = method.name if item.get("label") is None else item["label"]
    if isinstance(label, list | dict) or not str(label).strip():
        raise ConfigError(f"`{place}.label` must be some text.")
    when = _mapping(f"{place}.when", item.get("when"))
    check_keys(f"{place}.when.", when, ("l1", "l2", "dataset"))
    allowed = {key: expand(f"{place}.when.{key}", value) for key, value in when.items()}
    for key in allowed.keys() - {"dataset"}:
        try:
            allowed[key] = tuple(
                v if v == "positive" else read_weight(key, v) for v in allowed[key]
            )
        except ConfigError:
            raise ConfigError(
                f"`{place}.when.{key}` takes numbers from 0, or the word positive, or a formula as "
                f"`{key}` has it."
            ) from None
    return MethodGrid(method, written, str(label), allowed)


def _check_names(method_grids: list[MethodGrid]) -> None:
    first: dict[str, MethodRef] = {}
    for listed in method_grids:
        if first.setdefault(listed.method.name, listed.method) != listed.method:
            raise ConfigError(f"Two different methods are called {listed.method.name}. Rename one.")


def _mapping(place: str, given: object) -> dict[str, object]:
    """Return a mapping without its nulls, which is how an override removes a key."""
    if given is not None and not isinstance(given, dict):
        raise ConfigError(f"`{place}` must be a mapping of names to values, not {given}.")
    return {str(key): value for key, value in (given or {}).items() if value is not None}


def _axes(place: str, given: object) -> Axes:
    return {name: expand(f"{place}.{name}", v) for name, v in _mapping(place, given).items()}


def _split(grid: dict[str, object], method_grids: list[MethodGrid]) -> tuple[Axes, dict[str, Axes]]:
    """Split `grid` into the values for every method and those for one method or label."""
    names = {name for listed in method_grids for name in (listed.label, listed.method.name)}
    taken = {name for listed in method_grids for name in registry.parameter_types(listed.method)}
    shared: Axes = {}
    named: dict[str, Axes] = {}
    for key, given in grid.items():
        if key in taken:
            shared[key] = expand(f"grid.{key}", given)
        elif key in names:
            named[key] = _axes(f"grid.{key}", given)
        elif key in KEYS and key != "batch":
            raise ConfigError(f"`{key}` is no parameter of a method: write {key}, not grid.{key}.")
        elif key in registry.BUILT_IN:
            raise ConfigError(
                f"`grid.{key}` is for a method that is not in `methods`. List it, or remove these "
                f"values with grid.{key}=null."
            )
        else:
            raise ConfigError(
                f"`grid.{key}`: no listed method takes '{key}' or is called so. "
                f"{suggest(key, sorted(taken | names))} To remove it, set grid.{key}=null."
            )
    return shared, named


def _combine(method: MethodRef, layers: list[Axes]) -> list[Axes]:
    """Lay each layer over those before it.

    Some parameters replace another, as svrg's `step` does its `L`. Then the later layer displaces
    the earlier, and lists from one layer are tried in turn, since their product repeats runs.
    """
    depth = {name: level for level, layer in enumerate(layers) for name in layer}
    grids = [{name: layers[level][name] for name, level in depth.items()}]
    for name, values in grids[0].items():
        for value in values:
            settings.check_values(method, {name: value})
    for name, rivals in settings.replaced_by(method).items():
        parted = []
        for axes in grids:
            if not axes.keys() >= {name, *rivals}:
                parted.append(axes)
                continue
            lowest = min(depth[rival] for rival in rivals)
            if lowest <= depth[name]:
                parted.append(_without(axes, [r for r in rivals if depth[r] == lowest]))
            if lowest >= depth[name]:
                parted.append(_without(axes, [name]))
        grids = parted
    return grids


def _without(axes: Axes, names: list[str]) -> Axes:
    return {name: values for name, values in axes.items() if name not in names}


def _reach(name: str, values: tuple[Value, ...], method_grids: list[MethodGrid]) -> str:
    """Say which methods the shared values of one parameter do not reach, if any."""
    if not any(name in registry.parameter_types(listed.method) for listed in method_grids):
        raise ConfigError(f"No listed method takes `{name}`.")
    missed = [e for e in method_grids if all(axes.get(name) != values for axes in e.grids)]
    if not missed:
        return ""
    takers = (e for e in missed if name in registry.parameter_types(e.method))
    by_name = dict.fromkeys(e.label for e in takers if not _reaching(name, values, e, method_grids))
    labels = ", ".join(dict.fromkeys(e.label for e in missed))
    return (
        f"The shared values of {name} do not reach {labels} "
        "(not a parameter there, or displaced by the method's own grid)."
    ) + "".join(f" {label} takes it by name: grid.{label}.{name}." for label in by_name)
