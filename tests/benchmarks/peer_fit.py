"""One peer's fit, in a process of its own since a peer may crash. Prints a line of JSON."""

import json
import sys
import time
import warnings

import numpy as np

import vrdist
from vrdist.problems.instance import Instance
from vrdist.problems.objective import objective


def scikit_learn(X, y, l1, l2, epochs):
    from sklearn.linear_model import LogisticRegression

    penalty = {"C": 1 / (len(y) * (l1 + l2)), "l1_ratio": l1 / (l1 + l2)}
    model = LogisticRegression(solver="saga", fit_intercept=False, tol=0, random_state=0, **penalty)
    seconds = []
    for count in 1, epochs + 1:  # the difference leaves out its set-up
        start = time.perf_counter()
        model.set_params(max_iter=count).fit(X, y)
        seconds.append(time.perf_counter() - start)
    return (seconds[1] - seconds[0]) / (model.n_iter_[0] - 1), model.coef_.T.squeeze()


def cyanure(solver, X, y, l1, l2, epochs):
    from cyanure.estimators import Classifier

    penalty = {"penalty": "elasticnet", "lambda_1": l1, "lambda_2": l2}
    model = Classifier(
        loss="logistic",
        fit_intercept=False,
        solver=solver,
        tol=1e-30,
        max_iter=epochs,
        duality_gap_interval=epochs,
        n_threads=1,
        verbose=False,
        **(penalty if l1 else {"penalty": "l2", "lambda_1": l2}),
    ).fit(X, y)
    progress = model.optimization_info_[0]  # its own clock, which leaves out its set-up
    return progress[5, -1] / progress[0, -1], model.coef_


def symmetric_objective(X, y, weights, l2):
    """The peers' multinomial loss, which has a weight vector for every class."""
    from scipy.special import logsumexp

    scores = X @ weights
    losses = logsumexp(scores, axis=1) - scores[np.arange(len(y)), y.astype(int)]
    return losses.mean() + l2 / 2 * (weights**2).sum()


def main(peer, layout, name, l1, l2, epochs):
    data = vrdist.load_dataset(name, normalize="rows")
    loss = "multinomial" if name == "mnist" else "logistic"
    X, y = data.X.toarray() if layout == "dense" else data.X.copy(), data.targets(loss).copy()
    warnings.simplefilter("ignore")
    if peer == "saga":
        seconds, weights = scikit_learn(X, y, l1, l2, epochs)
    else:
        seconds, weights = cyanure(peer, X, y, l1, l2, epochs)
    if loss == "multinomial":
        value = symmetric_objective(data.X, y, weights, l2)
    else:
        value = objective(Instance(data.X, y, loss), weights, l1, l2)
    print(json.dumps({"seconds": float(seconds), "objective": float(value)}))


if __name__ == "__main__":
    main(*json.loads(sys.argv[1]))
