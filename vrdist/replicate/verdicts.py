"""A paper's verdicts as rows, and as text for a file or a terminal."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from vrdist.analysis.results import ResultTables
from vrdist.replicate import judging
from vrdist.replicate.judging import NOT_RUN, Finding
from vrdist.replicate.paper import Claim, Paper
from vrdist.replicate.readings import ClaimTest, cases, readings
from vrdist.replicate.wording import describe_test, words

_UNDER_ONE = {judging.REPRODUCED: "holds", judging.REFUTED: "fails", judging.MEASURED: ""}
_CHANGED = "†"


@dataclass
class Verdict:
    """The findings on one claim against one rival, for one sweep and one item of `each`."""

    claim: Claim
    test: ClaimTest
    place: str
    rival: str
    findings: dict[str, Finding]  # by reading

    @property
    def verdict(self) -> str:
        return judging.overall([finding.verdict for finding in self.findings.values()])

    @property
    def span(self) -> str:
        """The least and greatest ratio under any reading."""
        ratios = sorted(ratio for finding in self.findings.values() for ratio in finding.ratios)
        return " to ".join(dict.fromkeys(f"{ratio:.3g}" for ratio in ratios[:1] + ratios[-1:]))

    @property
    def numbers(self) -> str:
        return " / ".join(
            f"{name}: {finding.numbers}" if name else finding.numbers
            for name, finding in self.findings.items()
        )

    def record(self, paper: Paper) -> dict[str, str]:
        """Return the row that a sweep's report shows for this verdict."""
        claim, test = self.claim, describe_test(self.test.claim, paper.names)
        if claim.changed:
            test += f". Changed after its outcome was seen: {claim.changed}"
        about = {"id": claim.id, "sweep": self.test.sweep, "paper": paper.title}
        found = {"test": test, "verdict": self.verdict, "numbers": self.numbers}
        return about | {"claim": claim.claim} | found


def collect(
    paper: Paper, results: Mapping[str, ResultTables], missing: Mapping[str, str]
) -> list[Verdict]:
    """Judge every case of every claim. `missing` says why a sweep has no results."""

    def find(test: ClaimTest) -> Finding:
        if test.sweep not in results:
            return Finding(NOT_RUN, missing[test.sweep])
        tuning = results.get(paper.sweeps[test.sweep].winners_of or test.sweep)
        return judging.judge(test.claim, results[test.sweep], test.costs, paper.names, tuning)

    rows = []
    for claim in paper.claims:
        for test, part in cases(claim):
            findings = {name: find(each) for name, each in readings(test, paper).items()}
            if all(finding.verdict == NOT_RUN for finding in findings.values()):
                reasons = dict.fromkeys(finding.numbers for finding in findings.values())
                findings = {"": Finding(NOT_RUN, "; ".join(reasons))}
            sweep = {"sweep": test.sweep} if len(claim.sweeps) > 1 or not part else {}
            place, rival = words(sweep | part, paper.names), test.claim.slow or [{}]
            rows.append(Verdict(claim, test, place, words(rival[0], paper.names), findings))
    return rows


def _text(cell: str) -> str:
    """Keep text from being read as Markdown or HTML."""
    return re.sub(r"([\\`*<>|\[\]&]|(?<!\w)_|_(?!\w))", r"\\\1", " ".join(cell.split()))


def _table(head: Iterable[str], rows: Iterable[Iterable[str]]) -> list[str]:
    head = list(head)
    lines = [f"| {' | '.join(row)} |" for row in (head, *rows)]
    return [lines[0], "|---" * len(head) + "|", *lines[1:], ""]


def _glance(rows: list[Verdict]) -> Iterator[list[str]]:
    """Yield a line for each claim and rival, with its places gathered by verdict."""
    for _, own in itertools.groupby(rows, lambda row: id(row.claim)):
        for k, (rival, group) in enumerate(itertools.groupby(own, lambda row: row.rival)):
            places = defaultdict(list)
            for row in group:
                places[row.verdict].append(_text(row.place) + f" ({row.span})" * bool(row.span))
            claim = row.claim
            anchor = re.sub(r"[^\w-]", "", claim.id.lower().replace(" ", "-"))
            link = f"[{_text(claim.claim)}](#{anchor})" + f" {_CHANGED}" * bool(claim.changed)
            outcome = "<br>".join(
                f"**{verdict}**: " * (verdict != judging.MEASURED) + ", ".join(found)
                for verdict, found in places.items()
            )
            yield ["" if k else link, _text(rival), outcome]


def _details(claim: Claim, rows: list[Verdict]) -> Iterator[list[str]]:
    for row in rows:
        case = _text(f"{row.place}, against {row.rival}" if len(claim.slow) > 1 else row.place)
        alone = row.findings.get("")
        yield [case, f"**{row.verdict}**", _text(alone.numbers) if alone else ""]
        if not alone:
            for name, (verdict, numbers, _) in row.findings.items():
                yield [f"↳ {_text(name)}", _UNDER_ONE.get(verdict, verdict), _text(numbers)]


def markdown(paper: Paper, rows: list[Verdict], figures: list[str], command: str) -> str:
    lines = [f"# {_text(paper.title)}", ""]
    if claimed := [row for row in rows if not row.claim.measurement]:
        lines += _table(["Claim", "Against", "Verdict (ratio)"], _glance(claimed))
    if measured := [row for row in rows if row.claim.measurement]:
        lines += _table(["Measurement, not claimed", "Against", "Ratio"], _glance(measured))
    lines += ["A ratio is the rival's cost over the method's, as a median over seeds."]
    lines += ["A range spans the readings."]
    if any(claim.changed for claim in paper.claims):
        lines += [f"{_CHANGED} marks a test that was changed after its outcome was seen."]
    lines += ["", "Made by:", "", f"    {' '.join(command.split())}", ""]
    lines += [*(f"- {_text(note)}" for note in paper.notes), ""]
    for claim in paper.claims:
        kind = "Measured" if claim.measurement else "Test"
        lines += [f"## {_text(claim.id)}", "", _text(claim.claim), ""]
        lines += [f"{kind}: {_text(describe_test(claim, paper.names))}.", ""]
        if claim.changed:
            lines += [f"{_CHANGED} Changed after its outcome was seen: {_text(claim.changed)}", ""]
        own = [row for row in rows if row.claim is claim]  # two claims may share an id
        lines += _table(["Case", "Verdict", "Numbers"], _details(claim, own))
    if figures:
        lines += ["## Figures", "", *(f"{name}:\n\n![{name}]({name}.png)\n" for name in figures)]
    return "\n".join(lines).rstrip() + "\n"


def summary(rows: list[Verdict]) -> str:
    table = [
        (row.claim.id, row.place, row.rival, row.verdict, row.span or row.numbers) for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in table)
