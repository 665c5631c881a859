"""The `vrdist` command. Each subcommand imports only what it uses."""

import argparse
import gc
import sys
from importlib import import_module

from vrdist import __version__
from vrdist.base.passwords import DiscreetParser
from vrdist.driver.exits import status_of


def main(argv: list[str] | None = None) -> int:
    arguments = sys.argv[1:] if argv is None else argv
    name, rest = arguments[0] if arguments else "", arguments[1:]
    if name == "sweep":
        status = import_module("vrdist.sweep").run(rest)
    elif name == "replicate":
        status = status_of(lambda: import_module("vrdist.replicate").main(rest))
    else:
        status = status_of(lambda: _dispatch(_parser().parse_args(arguments or ["--help"])))
    if argv is None:
        gc.freeze()  # spares the interpreter a last search for cycles among the libraries' objects
    return int(status)


def _parser() -> argparse.ArgumentParser:
    parser = DiscreetParser(
        prog="vrdist",
        description="A distributed sweep runner for variance-reduced convex solvers.",
        epilog="Start with: vrdist sweep +experiment=quickstart",
    )
    parser.add_argument("--version", action="version", version=f"vrdist {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def add(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")

    add("sweep", "tune and compare methods over a grid")
    add("replicate", "run a paper's experiments and judge its claims")
    report = add("report", "rebuild the figures, tables and page of a results folder")
    report.add_argument("out", metavar="OUT", help="a results folder")
    such_as = "of the figures, kept with the folder, such as y=grad_norm or 'names.svrg=SVRG'"
    report.add_argument("settings", nargs="*", metavar="KEY=VALUE", help=f"settings {such_as}")
    ui = add("ui", "browse the runs of a results folder")
    ui.add_argument("out", metavar="OUT", help="a results folder")
    ui.add_argument("--port", type=int, help="default: 5000, or else a free one")
    methods = add("methods", "list the methods with their parameters and requirements")
    methods.add_argument("names", nargs="*", metavar="NAME", help="default: all that are built in")
    check = add("check", "test a method, loss or regulariser of your own")
    check.add_argument("file", metavar="FILE", help="its .py file")
    datasets = add("datasets", "list the catalogue's data sets and say which are present")
    datasets.add_argument("--data-dir", metavar="DIR", help="default: $VRDIST_DATA_DIR")
    return parser


def _dispatch(options: argparse.Namespace) -> int:
    from vrdist.base.console import show, show_paths

    if options.command == "ui":
        from vrdist.tracking.ui import serve

        return serve(options.out, options.port)
    if options.command == "check":
        from vrdist.conformance.methods import check_method
        from vrdist.conformance.terms import check_term

        passed, _ = check_term(options.file, show) or check_method(options.file, show)
        return 0 if passed else 1
    if options.command == "report":
        from vrdist.analysis.results import load_tables
        from vrdist.report import read_settings, winners_text, write_report

        settings, results = read_settings(options.settings), load_tables(options.out)
        show(f"{winners_text(results)}\n")
        show_paths(write_report(options.out, results, settings))
    elif options.command == "methods":
        from vrdist.runtime.registry import describe_methods

        show(describe_methods(options.names))
    else:
        from vrdist.data import describe_catalogue

        show(describe_catalogue(options.data_dir))
    return 0


if __name__ == "__main__":
    sys.exit(main())
