"""Writing the file of a user's method from the bodies of its functions."""

import textwrap

_TEXT = """\
import numpy as np
from vrdist.plugin import SAMPLED, Parameter, {base}

class Own({base}):
    name = "own"
    parameters = (*SAMPLED, Parameter("step", 0.3), {parameters})
    {members}

    def start(self):
        self.x = self.x0
{start}

    def epoch(self):
{epoch}
        return self.x

    def inner(self, v):
{inner}
"""


def write_method(folder, start, epoch, inner="pass", base="Algorithm", parameters="", members=""):
    bodies = {"start": start, "epoch": epoch, "inner": inner}
    bodies = {name: textwrap.indent(text, 8 * " ") for name, text in bodies.items()}
    path = folder / "own.py"
    path.write_text(_TEXT.format(base=base, parameters=parameters, members=members, **bodies))
    return str(path)
