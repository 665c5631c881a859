"""The tables in a real pdflatex."""

import shutil
import subprocess

import pytest

from tests.support.made_up import grid, store
from vrdist.report import tex, write_report
from vrdist.report.table_formats import ReportTable


def test_greek_letters_and_signs_become_commands():
    assert tex.for_latex("svrg η=0.1") == r"svrg $\eta$=0.1"
    assert tex.for_latex("Λ≤10⁻⁴") == r"$\Lambda$$\le$10\textsuperscript{$-$}\textsuperscript{4}"
    assert tex.for_latex(tex.MathName(r"a_b $η_k$ \$")) == r"a\_b $\eta _k$ \$"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_tables_compile_whatever_the_names(hostile, tmp_path):
    out = store(tmp_path, grid(label="svrg η=0.1", dataset="ée x\u0303 中文 д") + grid(["mig"]))
    write_report(out, settings={"names": {"mig": r"MiG, $\theta = \frac{1}{2}$"}})
    codes = [*range(32, 0x460), *range(0x2000, 0x2330)]
    rows = [["", "".join(map(chr, codes[k : k + 40]))] for k in range(0, len(codes), 40)]
    (out / "tables/all.tex").write_text(ReportTable(["", "characters"], rows).latex())
    tables = [*out.glob("tables/*.tex"), *hostile.glob("tables/*.tex")]
    assert len(tables) == 6
    body = "\n\n".join(rf"\input{{{path}}}" for path in tables)
    document = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}"
    (out / "paper.tex").write_text(document + r"\end{document}")
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "-halt-on-error", "paper"]
    done = subprocess.run(command, cwd=out, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]
