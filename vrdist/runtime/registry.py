"""Finding a method by name or by file."""

import functools
import importlib
import importlib.util
import inspect
import keyword
import os
from collections.abc import Sequence
from typing import Any

from vrdist.base.errors import ConfigError, suggest
from vrdist.compat.versions import FIRST_RELEASED, stored_version
from vrdist.contract.method import BaseMethod, Method
from vrdist.contract.parameters import DUMMY_L2, Parameter
from vrdist.runtime.packs import MethodRef
from vrdist.usercode.code import UserCode, read_code

_MODULES = {
    "snapshot.svrg": ("svrg", "svrg_pp"),
    "table.saga": ("saga", "sag"),
    "snapshot.sarah": ("sarah",),
    "stochastic.sgd": ("sgd",),
    "accelerated.svr_ada": ("svr_ada",),
    "accelerated.varag": ("varag", "varag_restart"),
    "accelerated.varag_stochastic": ("varag_stochastic",),
    "accelerated.katyusha": ("katyusha",),
    "accelerated.mig": ("mig", "mig2"),
    "table.ssnm": ("ssnm",),
    "accelerated.dasvrda": ("dasvrda", "dasvrg"),
    "accelerated.acc_prox_svrg": ("acc_prox_svrg",),
    "accelerated.catalyst": ("catalyst_svrg", "catalyst_acc_svrg"),
    "full_gradient.fgm": ("fgm",),
    "dual": ("sdca", "apcg"),
    "table.point_saga": ("point_saga",),
    "full_gradient.gd": ("gd",),
    "full_gradient.lbfgs": ("lbfgs", "slbfgs"),
    "full_gradient.newton": ("newton",),
    "stochastic.adam": ("adam",),
    "stochastic.adagrad": ("adagrad",),
    "stochastic.sps": ("sps", "sls"),
    "snapshot.loopless": ("l_svrg", "l_katyusha"),
    "snapshot.svrg_bb": ("svrg_bb",),
    "snapshot.adasvrg": ("adasvrg",),
    "snapshot.page": ("page", "spiderboost"),
    "asynchronous": ("sparse_mig", "kromagnon", "asaga"),
    "high_order.methods": ("e_axgd", "acc_cubic", "acc_tensor", "a_npe", "atd"),
}
_HOMES = {name: f"vrdist.methods.{module}" for module, names in _MODULES.items() for name in names}
BUILT_IN = tuple(_HOMES)

# What a parameter cannot be called: attributes of every method, and columns of the results. This
# list never grows, since a user's names win over those that vrdist gains later.
_NAMES_IN_USE = """n d s k l1 l2 x0 rng counts given dummy_l2 run_id problem_id point_id dataset
data_hash data_source loss method label method_version seed budget tuned status reason passes
objective optimum gap seconds lanes epochs reproducible certified on_edge edges charge check
converged cost draw epoch footprint gradient instance losses needs_l2 parameters prox row_gradient
rows schedule smooth_only source start steps take_snapshot zeros"""
_RESERVED = set(_NAMES_IN_USE.split())


def find_method(name_or_path: str | os.PathLike[str]) -> MethodRef:
    """Look up a built-in method, or read and check the file of a user's."""
    name = str(name_or_path)
    if name in _HOMES:
        return MethodRef(name, stored_version(name, _built_in(name).version))
    if not name.endswith(".py"):
        raise ConfigError(
            f"unknown method '{name}'. {suggest(name, BUILT_IN)} "
            "A method of your own is given as the path of its .py file."
        )
    return own_method(read_code(name, "method"))


def own_method(code: UserCode) -> MethodRef:
    """Import and check a user's method."""
    try:
        return MethodRef(_own_method(code).name, code.version, code)
    except Exception as error:
        raise ConfigError(f"method file {code.explain(error)}") from None


@functools.cache
def load_method(ref: MethodRef) -> type[BaseMethod]:
    return _built_in(ref.name) if ref.source is None else _own_method(ref.source)


def parameter_types(ref: MethodRef) -> dict[str, type]:
    return {each.name: each.kind for each in (*load_method(ref).parameters, DUMMY_L2)}


def describe_methods(names: Sequence[str] = ()) -> str:
    from vrdist.runtime.listing import describe

    return describe([load_method(find_method(name)) for name in names or BUILT_IN])


def _is_method(member: Any) -> bool:
    return inspect.isclass(member) and issubclass(member, BaseMethod) and "name" in vars(member)


@functools.cache
def _built_in(name: str) -> type[BaseMethod]:
    members = vars(importlib.import_module(_HOMES[name])).values()
    return next(each for each in members if _is_method(each) and each.name == name)


@functools.cache
def _own_method(code: UserCode) -> type[BaseMethod]:
    methods = {each for each in vars(code.load()).values() if _is_method(each)}
    own = [each for each in methods if each.__module__ == code.package]
    if len(own) != 1:
        raise ConfigError(
            "it must define one subclass of vrdist.plugin.Method or PlainMethod with a `name`, "
            f"and defines {len(own)}"
        )
    _check_declarations(own[0])
    return own[0]


def _check_declarations(method: type[BaseMethod]) -> None:
    if not isinstance(method.name, str) or not method.name.isidentifier():
        raise ConfigError(f"the name {method.name!r} must be letters, digits and underscores")
    if method.name in FIRST_RELEASED:
        raise ConfigError(f"the name '{method.name}' is taken by a built-in method")
    if method.epoch is BaseMethod.epoch:
        raise ConfigError(f"{method.name} has no `epoch`")
    listed = isinstance(method.parameters, tuple | list)
    if not listed or not all(isinstance(each, Parameter) for each in method.parameters):
        raise ConfigError("`parameters` must be a tuple of Parameter")
    names = [each.name for each in method.parameters]
    for each in method.parameters:
        member = getattr(method, each.name, None)
        is_own = callable(member) and member is not getattr(Method, each.name, None)
        taken = (
            each.name in _RESERVED or is_own or (hasattr(Method, each.name) and each.name[0] == "_")
        )
        if taken or names.count(each.name) > 1:
            raise ConfigError(f"the parameter name '{each.name}' is taken")
        if not each.name.isidentifier() or keyword.iskeyword(each.name):
            raise ConfigError(f"the parameter name '{each.name}' is no Python name")
        if each.kind not in (float, int, bool, str):
            raise ConfigError(f"the kind of '{each.name}' must be float, int, bool or str")
