"""The public interface of the importable vrdist, as one fact a line."""

import contextlib
import dataclasses
import inspect
import io
import re

import numpy as np
from omegaconf import OmegaConf

import vrdist
from vrdist import plugin
from vrdist.api.results import Results
from vrdist.base.choices import LOSSES
from vrdist.base.paths import shipped
from vrdist.cli import main
from vrdist.data import Dataset
from vrdist.data.catalogue import CATALOGUE
from vrdist.data.options import Options
from vrdist.problems import metrics, regularizers
from vrdist.replicate import paper
from vrdist.runtime.registry import BUILT_IN, find_method, parameter_types

COMMANDS = "", "sweep", "replicate", "report", "ui", "methods", "check", "datasets"
# What docs/your-method.md and docs/problems.md offer. A class's other members may change.
_SHARED = """source parameters losses smooth_only needs_l2 any_prox check start epoch cost draw
gradient objective objective_and_gradient prox charge converged"""
_CONTRACT = {
    "Method": f"{_SHARED} take_snapshot steps rows zeros",
    "PlainMethod": f"{_SHARED} row_gradient",
    "Estimate": "__call__ gradient loss hessian",
    "Loss": "options convex check labels label_range value derivative second_derivative "
    "implicit_slope conjugate",
    "Regularizer": "options convex check follows_l1 is_norm separable value prox reach",
}


def facts():
    return [*_python(), *_plugin(), *_config(), *_commands()]


def _signature(name, function):
    """A new optional argument adds a fact. Any change that could break a call takes one away."""
    arguments = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    required, keywords = [], []
    for place, p in enumerate(arguments):
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            yield f"{name} takes {'*' if p.kind == p.VAR_POSITIONAL else '**'}"
            continue
        if p.kind != p.KEYWORD_ONLY:
            yield f"{name} takes {p.name} in place {place}"
        if p.default is p.empty:
            required.append(p.name)
        if p.kind != p.POSITIONAL_ONLY:
            keywords.append(p.name + ("" if p.default is p.empty else f"={p.default!r}"))
    yield from (f"{name} takes {keyword}" for keyword in keywords)
    yield f"{name} requires only ({', '.join(required)})"


def _members(name, names):
    return (f"{name} has {member}" for member in sorted(names) if not member.startswith("_"))


def _fields(kind):
    return [field.name for field in dataclasses.fields(kind)]


def _python():
    yield from _members("vrdist", [name for name in vrdist.__all__ if getattr(vrdist, name)])
    yield from (f"VrdistError is a {base.__name__}" for base in vrdist.VrdistError.__mro__[1:3])
    for name in "run", "solve", "load_dataset", "load_results":
        yield from _signature(name, getattr(vrdist, name))
    yield from _members("a fit", _fields(vrdist.solve(np.eye(2), [0, 1], "e_axgd", epochs=1)))
    yield from _members("a data set", {*dir(Dataset), *_fields(Dataset)})
    yield from _members("a result", dir(Results))
    yield from _signature("Results.plot", Results.plot)


def _plugin():
    yield from _members("plugin", [name for name in plugin.__all__ if getattr(plugin, name)])
    for name in "Parameter", "smoothness", "epoch_length", "soft", "fixed_point", "group_sums":
        yield from _signature(name, getattr(plugin, name))
    for kind, names in _CONTRACT.items():
        for name in names.split():
            member = getattr(getattr(plugin, kind), name)
            if callable(member):
                yield from _signature(f"{kind}.{name}", member)
            else:
                yield f"{kind} has {name}"


def _keys(values, place=""):
    for key, value in values.items():
        if isinstance(value, dict) and value:
            yield from _keys(value, f"{place}{key}.")
        elif key != "defaults":
            yield f"config takes {place}{key}={value!r}"


def _config():
    yield from _keys(OmegaConf.to_container(OmegaConf.load(shipped("conf") / "config.yaml")))
    yield from (f"data takes {key}={value!r}" for key, value in vars(Options()).items())
    yield from (f"data set {name}" for name in CATALOGUE)
    yield from (f"loss {name}" for name in LOSSES)
    yield from (f"constraint {name}" for name in regularizers.CONSTRAINTS)
    yield from (f"regularizer {name}" for name in regularizers.REGULARIZERS)
    yield from (f"metric {name}" for name in sorted(metrics.NAMES))
    yield from sorted(f"experiment {f.stem}" for f in shipped("conf").glob("experiment/*.yaml"))
    for name in BUILT_IN:
        yield from (f"method {name} takes {key}" for key in parameter_types(find_method(name)))
    yield from (f"paper {name}" for name in paper.known_papers())
    parts = paper.Paper, paper.Sweep, paper.Figure, paper.Claim
    for noun, kind in zip(("paper", "sweep", "figure", "claim"), parts, strict=True):
        yield from _members(f"a {noun} in paper.yaml", _fields(kind))


def _commands():
    for command in COMMANDS:
        with contextlib.redirect_stdout(io.StringIO()) as text:
            main([*command.split(), "--help"])
        # Each line of the list of options starts with its flags.
        lines = re.findall(r"(?m)^  (-.*?)(?:  |$)", text.getvalue())
        for flag in re.findall(r"(?<!\S)--?[a-z][a-z-]*", " ".join(lines)):
            yield " ".join(["vrdist", *command.split(), flag])


if __name__ == "__main__":  # a release's interface.txt, which is never edited afterwards
    print("\n".join(facts()))
