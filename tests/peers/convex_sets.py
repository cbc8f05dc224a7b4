"""Writes convex_sets.json: CVXPY's fits of logit models to the bundled data, in convex sets."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(__file__).parents[2] / "data"


def main():
    import cvxpy as cp

    trips = pd.read_csv(DATA / "travel_mode.csv").sort_values("person", kind="stable")
    wine = pd.read_csv(DATA / "wine.csv")

    def choices():
        X = trips[["cost", "wait", "time"]].to_numpy(float)
        is_chosen = trips["choice"].to_numpy(bool)
        w = cp.Variable(3)
        log_z = cp.log_sum_exp(cp.reshape(X @ w, (len(X) // 4, 4), order="C"), axis=1)
        return w, (cp.sum(log_z) - X[is_chosen].sum(axis=0) @ w) / is_chosen.sum()

    def classes(lambda_, l1_ratio):
        X = np.column_stack([np.ones(len(wine)), wine[["alcohol", "flavanoids", "proline"]]])
        Y = pd.get_dummies(wine["class"]).to_numpy(float)
        w = cp.Variable(12)
        scale = np.abs(X).max(axis=0)  # The solver needs columns of like size.
        scores = (X / scale) @ cp.multiply(scale[:, None], cp.reshape(w, (4, 3), order="C"))
        loss = (cp.sum(cp.log_sum_exp(scores, axis=1)) - cp.sum(cp.multiply(Y, scores))) / len(X)
        penalty = (1 - l1_ratio) / 2 * cp.sum_squares(w) + l1_ratio * cp.norm1(w)
        return w, loss + lambda_ * penalty

    cases = {
        "ball": (choices(), lambda w: [cp.norm2(w) <= 0.01]),
        "l1 ball": (choices(), lambda w: [cp.norm1(w) <= 0.01]),
        "simplex": (choices(), lambda w: [w <= 0, cp.sum(w) == -0.05]),
        "ball and bound": (choices(), lambda w: [cp.norm2(w) <= 0.01, w[1] >= -0.005]),
        "ball and constraint": (choices(), lambda w: [cp.norm2(w) <= 0.01, w[0] == w[1]]),
        "ridge in a ball": (classes(0.01, 0), lambda w: [cp.norm2(w) <= 1]),
        "lasso in a ball": (classes(0.02, 0.9), lambda w: [cp.norm2(w) <= 1]),
        "lasso in an orthant": (classes(0.02, 0.9), lambda w: [w >= 0]),
        "nuclear norm": (
            classes(0.01, 0),
            lambda w: [cp.normNuc(cp.reshape(w, (4, 3), order="C")) <= 1],
        ),
    }
    answers = {"version": cp.__version__}
    for name, ((w, objective), limits) in cases.items():
        problem = cp.Problem(cp.Minimize(objective), limits(w))
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        answers[name] = {"objective": problem.value, "weights": w.value.round(9).tolist()}
    Path(__file__).with_suffix(".json").write_text(json.dumps(answers) + "\n")


if __name__ == "__main__":
    main()
