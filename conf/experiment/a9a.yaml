# @package _global_
# Figure 1 of Song, Jiang and Ma (2020) on a9a. Their epoch length m = 2n is each method's default.
datasets: [a9a]
normalize: rows
loss: logistic
l2: [0, 1e-8, 1e-4]
methods: [svrg, katyusha, mig, svr_ada]
grid:
  L: [0.0125, 0.025, 0.05, 0.1, 0.25, 0.5]
