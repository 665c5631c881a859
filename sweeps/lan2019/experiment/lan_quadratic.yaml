# @package _global_
# Figure 3 of Lan, Li and Zhou (2019): their problem (3.3) with Q_i = a_i a_i' and a planted solution.
datasets:
  - {name: diabetic_retinopathy, planted: 0, title: "diabetic_retinopathy (planted)"}
  - {name: parkinsons, planted: 0, title: "parkinsons (planted)"}
normalize: rows
loss: squared
methods: [varag_restart, fgm]
passes: 300
