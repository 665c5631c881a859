# @package _global_
# The covtype experiment in small, on the breast-cancer set that scikit-learn ships.
datasets:
  - {name: wdbc, scale: standard}
normalize: rows
l2: [1e-6, 1e-4]
methods: [svrg, katyusha, mig, svr_ada]
grid:
  L: [0.00625, 0.0125, 0.025, 0.05, 0.1, 0.25, 0.5, 1]
