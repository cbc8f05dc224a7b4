"""Writes mixed.json: CVXPY's optima of the mixed objective, as the manual states it.

Run from the project's root, with cvxpy installed: python tests/peers/mixed.py
"""

import json
from itertools import combinations
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd

CASES = [
    {"data": "penguins", "columns": ["species", "island", "sex", "bill_depth", "body_mass"]},
    {"data": "penguins", "columns": ["species", "island", "sex", "full_clutch"]},
    {"data": "wine", "columns": ["alcohol", "ash", "hue", "flavanoids", "proline"]},
]


def terms(column):
    if pd.api.types.is_numeric_dtype(column):
        return ((column - column.mean()) / column.std(ddof=0)).to_numpy()[:, None]
    return pd.get_dummies(column).to_numpy(float)


def optimum(frame, lambda_):
    z = [terms(column) for _, column in frame.items()]
    n = len(frame)
    spreads = [np.sqrt(part.var(axis=0).sum()) for part in z]
    pairs = list(combinations(range(len(z)), 2))
    blocks = {(a, b): cp.Variable((z[a].shape[1], z[b].shape[1])) for a, b in pairs}
    fields = [np.ones((n, 1)) @ cp.Variable((1, part.shape[1])) for part in z]
    for (a, b), block in blocks.items():
        fields[a] = fields[a] + z[b] @ block.T
        fields[b] = fields[b] + z[a] @ block
    loss = 0
    precisions = []
    for part, field in zip(z, fields):
        d = cp.Variable() if part.shape[1] == 1 else cp.Constant(1.0)
        precisions.append(d)
        if part.shape[1] == 1:
            squares = cp.quad_over_lin((d * part - field) / np.sqrt(n), d)
            loss += (squares - cp.log(d) + np.log(2 * np.pi)) / 2
        else:
            loss += (cp.sum(cp.log_sum_exp(field, axis=1)) - cp.sum(cp.multiply(part, field))) / n
    norms = [spreads[a] * spreads[b] * cp.norm(blocks[a, b], "fro") for a, b in pairs]
    problem = cp.Problem(cp.Minimize(loss + 2 * lambda_ * sum(norms)))
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    sizes = [
        round(float(norm.value / np.sqrt(precisions[a].value * precisions[b].value)), 6)
        for norm, (a, b) in zip(norms, pairs)
    ]
    return {"lambda": lambda_, "objective": round(problem.value, 9), "sizes": sizes}


if __name__ == "__main__":
    answers = []
    for case in CASES:
        frame = pd.read_csv(f"data/{case['data']}.csv")[case["columns"]].dropna()
        answers += [case | optimum(frame, lambda_) for lambda_ in (0.2, 0.03)]
    document = {"cvxpy": cp.__version__, "cases": answers}
    Path(__file__).with_suffix(".json").write_text(json.dumps(document) + "\n")
