"""Finding a method by name or by file."""

import functools
import importlib
import keyword
import os
from collections.abc import Sequence

from vrdist.base.errors import ConfigError, suggest
from vrdist.compat.reserved_names import RESERVED_FOR_METHODS, RESERVED_FOR_PARAMETERS
from vrdist.compat.versions import stored_version
from vrdist.contract.method import BaseMethod, Method
from vrdist.contract.parameters import DUMMY_L2, Parameter
from vrdist.runtime.listing import describe
from vrdist.runtime.packs import MethodRef
from vrdist.usercode.code import UserCode, read_code
from vrdist.usercode.finder import defined_in, find_class

# To add a method, write its class in a module under vrdist/methods/, and list the class's `name`
# here beside that module. A module is imported only when one of its methods is used. Users see
# the methods in this order.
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
    code = read_code(name, "method")
    not_one = (
        ": it must define one subclass of vrdist.plugin.Algorithm or Method with a `name`, "
        "and defines {}"
    )
    return find_class(code, BaseMethod, functools.partial(_accept, code), not_one, "method file ")


@functools.cache
def load_method(ref: MethodRef) -> type[BaseMethod]:
    """Return the class of a method that `find_method` has found, perhaps on another node."""
    return defined_in(ref.source.load(), BaseMethod)[0] if ref.source else _built_in(ref.name)


def parameter_types(ref: MethodRef) -> dict[str, type]:
    return {each.name: each.kind for each in (*load_method(ref).parameters, DUMMY_L2)}


def describe_methods(names: Sequence[str] = ()) -> str:
    """Return the text of `vrdist methods`."""
    return describe([load_method(find_method(name)) for name in names or BUILT_IN])


@functools.cache
def _built_in(name: str) -> type[BaseMethod]:
    module = importlib.import_module(_HOMES[name])
    return next(each for each in defined_in(module, BaseMethod) if each.name == name)


def _accept(code: UserCode, method: type[BaseMethod]) -> MethodRef:
    """Check what a user's class declares, and return the reference that its runs carry."""
    if not isinstance(method.name, str) or not method.name.isidentifier():
        raise ConfigError(f"the name {method.name!r} must be letters, digits and underscores")
    if method.name in RESERVED_FOR_METHODS:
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
        is_private = hasattr(Method, each.name) and each.name[0] == "_"
        if (
            each.name in RESERVED_FOR_PARAMETERS
            or is_own
            or is_private
            or names.count(each.name) > 1
        ):
            raise ConfigError(f"the parameter name '{each.name}' is taken")
        if not each.name.isidentifier() or keyword.iskeyword(each.name):
            raise ConfigError(f"the parameter name '{each.name}' is no Python name")
        if each.kind not in (float, int, bool, str):
            raise ConfigError(f"the kind of '{each.name}' must be float, int, bool or str")
    return MethodRef(method.name, code.version, code)
