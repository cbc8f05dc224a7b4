import re

import gmstats as gm


def test_a_summary_has_what_a_paper_needs(survey):
    formula = (
        "C(vote, Treatment('Dole')) ~ party_id + I(age^2) + C(education, Treatment(3)) + tv_news"
    )
    lines = str(gm.fit_crf(formula, survey).summary()).splitlines()
    facts = dict(re.split(r"  +", line, maxsplit=1) for line in lines[2 : lines.index("")])
    assert lines[0] == "Logistic regression"
    assert facts["Formula"] == formula
    assert facts["Reference label"] == "'Dole'"
    terms = [line.split()[0] for line in lines[lines.index("Coefficients") + 2 :]]
    assert terms[:4] == ["Intercept", "party_id", "age^2", "education[1]"]


def test_names_stay_text_in_html_and_latex(survey):
    name = r"<b>50% & $x_1$ \input{a}~^#--"
    data = survey.rename(columns={"age": name}).replace({"vote": {"Dole": "[z]|*"}})
    summary = gm.fit_crf("vote ~ .", data.rename(columns={"income": "[a]"})).summary()
    assert name in str(summary)
    assert "<b>" not in summary.to_html() and "&lt;b&gt;50% &amp;" in summary._repr_html_()
    latex = summary.to_latex()
    assert latex == summary._repr_latex_()
    assert (
        r"\textless{}b\textgreater{}50\% \& \$x\_1\$ \textbackslash{}input\{a\}"
        r"\textasciitilde{}\textasciicircum{}\#-{}- & {}[z]\textbar{}*"
    ) in latex
    assert "\n{}[a] &" in latex
    assert re.search(r"\$\d\.\d+ \\times 10\^\{-\d+\}\$", latex)
    rows = latex[latex.rindex(r"\begin{tabular}") :].splitlines()
    assert {row.count(" & ") for row in rows if row.endswith(r"\\")} == {7}
