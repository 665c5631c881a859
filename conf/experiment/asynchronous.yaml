# @package _global_
# Figures A.1 and A.2 of Zhou's thesis (2019): lock-free methods against passes, time and threads.
# The thesis's own data, for those who have it:
#   datasets=rcv1 l2=1e-9      datasets=kddb l2=1e-10      'grid.threads=[1,2,4,8,16]'
# Generated data of rcv1's shape: datasets=generated_rcv1_shape l2=1e-7
datasets: [news20_binary]
normalize: rows
l2: 1e-6
methods: [sparse_mig, kromagnon, asaga]
grid:
  threads: [1, 2]
  kromagnon: {step: [1, 2, 4]}
  asaga: {step: [1, 2, 4]}
  sparse_mig: {theta: [0.1, 0.3], step: [3, 10]}
passes: 90
lanes: 1  # so that each run's time is its own
