"""The papers' claims about time. This rewrites the table of times in docs/experiments.md."""

import contextlib
import io

import harness
from experiments import hoefling_tibshirani, jebara_choromanska, mazumder_hastie, reporting, sra_kim

START = "<!-- The table of times starts here. -->"
END = "<!-- The table of times ends here. -->"


def main() -> None:
    papers = [mazumder_hastie, sra_kim, hoefling_tibshirani, jebara_choromanska]
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        harness.table(
            "Seconds",
            "Problem | The paper's method | Its rival | Our default",
            (row for paper in papers for row in paper.timings()),
        )
        print("\n![The duality gap against time](figures/sra_kim_times.png)\n")
        harness.describe_machine()
    print(printed.getvalue())
    page = reporting.DOCS / "experiments.md"
    before, rest = page.read_text(encoding="utf-8").split(START)
    _, after = rest.split(END)
    page.write_text(f"{before}{START}\n{printed.getvalue()}\n{END}{after}", encoding="utf-8")
