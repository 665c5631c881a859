"""The words that `loss` and `normalize` take. Every layer checks them, so this imports nothing."""

LOSSES = ("logistic", "multinomial", "squared")
NORMALIZATIONS = ("none", "rows")
