# @package _global_
# The high-order methods of Zhou's thesis (2019) beside two first-order ones, compared against time.
datasets: [a9a, diabetic_retinopathy, breast_cancer_wisconsin, {name: parkinsons, loss: squared}]
normalize: rows
l2: 1e-6
methods:
  - e_axgd
  - acc_cubic
  - acc_tensor
  - a_npe
  - atd
  - {name: atd, label: atd3, grid: {order: 3}}
  - svrg
  - katyusha
passes: 600
lanes: 1  # so that each run's time is its own
