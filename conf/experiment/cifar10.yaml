# @package _global_
# Figure 2 of Song, Jiang and Ma (2020) on cifar10. Their epoch length m = 2n is each method's default.
datasets: [cifar10]
normalize: rows
loss: multinomial
l2: [0, 1e-6, 1e-3]
methods: [svrg, katyusha, mig, svr_ada]
grid:
  L: [0.0125, 0.025, 0.05, 0.1, 0.25, 0.5]
