"""The command line of `vrdist replicate`, and the order in which it does its work."""

import argparse
import json
import shlex
from pathlib import Path

from vrdist.base.errors import ConfigError, VrdistError, suggest
from vrdist.base.passwords import DiscreetParser, hide_in_value
from vrdist.replicate.paper import find_paper, known_papers, read_paper


def _parse(arguments: list[str]) -> argparse.Namespace:
    parser = DiscreetParser(
        prog="vrdist replicate",
        description="Run a paper's experiments, redraw its figures and judge its claims.",
        epilog="out=DIR sets the folder (default: results/PAPER). Other keys go to every sweep.",
        allow_abbrev=False,
    )
    papers = f"{', '.join(known_papers())}, or a folder with a paper.yaml"
    parser.add_argument("paper", metavar="PAPER", help=papers)
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="such as workers=4")
    parser.add_argument("--only", metavar="A,B", help="run just these of the paper's sweeps")
    return parser.parse_intermixed_args(arguments)


def main(arguments: list[str]) -> int:
    options = _parse(arguments)
    folder = find_paper(options.paper)
    paper = read_paper(folder)
    chosen = options.only.split(",") if options.only else list(paper.sweeps)
    aliases = {alias: name for name, sweep in paper.sweeps.items() for alias in sweep.aliases}
    chosen = [name if name in paper.sweeps else aliases.get(name, name) for name in chosen]
    for name in chosen:
        if name not in paper.sweeps:
            raise ConfigError(f"--only: there is no sweep '{name}'. {suggest(name, paper.sweeps)}")
    out, overrides = Path("results", folder.name), []
    for override in options.overrides:
        key, _, value = override.lstrip("+").partition("=")
        if key == "out":
            out = Path(value).expanduser()
        elif key in ("datasets", "experiment"):
            raise ConfigError(f"`{key}` would put other data under the paper's names. Use a sweep.")
        else:
            overrides.append(override)

    from vrdist.base.console import say, show
    from vrdist.replicate import verdicts
    from vrdist.replicate.running import Replication
    from vrdist.report import draw_curves
    from vrdist.store.files import write_text

    work = Replication(paper, folder, out, overrides)
    status = work.run(chosen)
    if work.is_dry or status > 1:
        return status
    out.mkdir(parents=True, exist_ok=True)
    rows = verdicts.collect(paper, work.results, work.missing)
    for name in work.results:
        own = [row.record(paper) for row in rows if row.test.sweep == name]
        write_text(out / name / "claims.json", json.dumps(own, indent=1))
        work.refresh_report(name)
    drawn = []
    for name, figure in paper.figures.items():
        paths = [out / f"{name}.{kind}" for kind in ("png", "pdf")]
        for path in paths:
            path.unlink(missing_ok=True)
        if results := [work.results[each] for each in figure.sweeps if each in work.results]:
            try:
                draw_curves(results, paths, figure.against, figure.columns)
                drawn.append(name)
            except VrdistError as error:  # such as a speed-up with one thread count
                say(f"{name} is not drawn. {error}")
    command = shlex.join(["vrdist", "replicate", *map(hide_in_value, arguments)])
    write_text(out / "verdicts.md", verdicts.markdown(paper, rows, drawn, command))
    show(f"\n{paper.title}\n{verdicts.summary(rows)}\n\nVerdicts: {out / 'verdicts.md'}")
    for name in drawn:
        show(f"Figure:   {out / name}.png")
    return status
