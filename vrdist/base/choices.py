"""The words that `loss` and `normalize` take. Every layer checks them, so this imports nothing."""

# Each is a file in problems/losses. Its `labels` stand here for callers that have only its name.
LOSSES = {
    "logistic": "binary",
    "multinomial": "classes",
    "squared": "real",
    "squared_hinge": "binary",
    "hinge": "binary",
    "huber": "real",
    "sigmoid": "binary",
    "softmax": "classes",
}
NORMALIZATIONS = ("none", "rows")

TOLERANCE_MET = "the objective moved by"  # how a stored reason begins if `tol` stopped the run
GAP_MET = "its gap reached"  # and if `stop_gap` did
