"""Words that several layers must agree on, such as those that `loss` and `normalize` take."""

# Each built-in loss has a file in problems/losses. The kind of labels that it needs is repeated
# here for code that knows only its name.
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

# A run's stored reason begins with these words if `tol` or `stop_gap` has stopped it.
TOLERANCE_MET = "the objective moved by"
GAP_MET = "its gap reached"
