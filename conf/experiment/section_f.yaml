# @package _global_
# All the tuning of Section F in the supplement of Murata and Suzuki (2017): 64,350 grid points.
# The supplement names no data set, batch size or budget, so those three are our choice. Its
# epoch lengths are read as numbers of steps; read as numbers of rows, they would be `times: n/b`.
datasets: [a9a]
normalize: rows
batch: sqrt(n)
passes: 100
penalties: [[1e-4, 0], [1e-4, 1e-6], [0, 1e-6]]

grid:
  step: {log125: [0.01, 500]}

methods:
  - {name: svrg_pp, when: {l2: 0}}
  - {name: svrg, when: {l2: positive}}

  - name: acc_prox_svrg
    when: {l2: 0}
    grid:
      m: &lengths {log125: [1e-3, 5], times: n}
      beta: &momenta [0.9, 0.99, 0.999, 0.9999]
      dummy_l2: &dummies [0, 1e-12, 1e-8, 1e-6, 1e-5, 1e-4]
  - name: acc_prox_svrg
    when: {l2: positive}
    grid: {m: *lengths, beta: *momenta}

  - name: catalyst_svrg
    when: {l2: 0}
    grid:
      kappa: &decades {log: [1e-6, 0.1]}
  - name: catalyst_svrg
    when: {l2: positive}
    grid: {kappa: *decades, q: *decades}

  - name: catalyst_acc_svrg
    when: {l2: 0}
    grid: {kappa: *decades, m: *lengths, beta: *momenta}
  - name: catalyst_acc_svrg
    when: {l2: positive}
    grid: {kappa: *decades, q: *decades, m: *lengths, beta: *momenta}

  # APCG's learning rate is 1/L, and the reciprocals of the steps are a 1-2-5 range too.
  - name: apcg
    when: {l2: 0}
    grid:
      L: &inverse_steps {log125: [0.002, 100]}
      mud: &convexities {log: [1e-7, 1e-3]}
      dummy_l2: *dummies
  - name: apcg
    when: {l2: positive}
    grid: {L: *inverse_steps, mud: *convexities}

  # Katyusha's learning rate is 1/(3L).
  - name: katyusha
    when: {l2: 0}
    grid:
      L: &thirds {log125: [0.002, 100], times: 1/3}
  - name: katyusha
    when: {l2: positive}
    grid:
      L: *thirds
      tau1: {log125: [1e-3, 0.5]}

  - {name: dasvrda, when: {l2: 0}}
  - name: dasvrda
    when: {l2: positive}
    grid:
      restart: {log125: [1, 500]}
  - {name: dasvrda, label: dasvrda_adaptive, grid: {restart: gradient}}
