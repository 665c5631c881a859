title: Song, Jiang and Ma (2020), SVR-ADA
notes:
  - The paper names no budget. Ours is 100 passes, and each method is tuned on its median over three seeds.
  - "SVRG here is Prox-SVRG with step 1/(10 L) and an averaged snapshot. The paper gives neither, so a verdict on SVRG is a verdict on this form."
  - A run has diverged if it turns non-finite or ends above its start. The paper does not define the word.
  - With l2 = 0 the optimum is uncertified.

sweeps:
  a9a: {experiment: a9a, seeds: &seeds [0, 1, 2]}
  covtype: {experiment: covtype, seeds: *seeds}
  mnist: {experiment: mnist, seeds: *seeds}
  cifar10: {experiment: cifar10, seeds: *seeds, optional: true}
  a9a_small_L: {experiment: a9a, seeds: *seeds, set: &small ["grid.L=[0.003125,0.00625]"]}
  covtype_small_L: {experiment: covtype, seeds: *seeds, set: *small}

figures:
  figure-1: {sweeps: [a9a, covtype], columns: 3}
  figure-2: {sweeps: [mnist, cifar10], columns: 3}

claims:
  - id: leads-ill-conditioned
    claim: At l2 = 1e-8, SVR-ADA does significantly better than Katyusha and MiG.
    sweeps: &binary [a9a, covtype]
    where: {l2: 1e-8}
    fast: &ada {label: svr_ada}
    slow: &rivals [{label: katyusha}, {label: mig}]
    ratio: &leads [1.1]
  - id: leads-well-conditioned
    claim: At l2 = 1e-4, SVR-ADA does significantly better than Katyusha and MiG.
    sweeps: *binary
    where: {l2: 1e-4}
    fast: *ada
    slow: *rivals
    ratio: *leads
  - id: svrg-keeps-up
    claim: At l2 = 1e-4, SVRG is competitive with SVR-ADA.
    sweeps: *binary
    where: {l2: 1e-4}
    fast: *ada
    slow: &svrg [{label: svrg}]
    ratio: &close [0, 1.5]
  - id: svrg-behind-unpenalised
    claim: At l2 = 0, SVR-ADA is much faster than SVRG.
    sweeps: [a9a, covtype, mnist, cifar10]
    where: {l2: 0}
    fast: *ada
    slow: *svrg
    ratio: &far [1.5]
  - id: svrg-behind-ill-conditioned
    claim: At l2 = 1e-8, SVR-ADA is much faster than SVRG.
    sweeps: *binary
    where: {l2: 1e-8}
    fast: *ada
    slow: *svrg
    ratio: *far
  - id: mig-starts-faster
    claim: At l2 = 0, MiG is slightly faster than SVR-ADA in the initial stage, which we take to end at a gap of 1e-4.
    sweeps: *binary
    where: {l2: 0}
    gap: 1e-4
    fast: {label: mig}
    slow: [*ada]
    ratio: [1, 1.5]
  - id: ten-classes-ill-conditioned
    claim: With ten classes the picture is the same. At l2 = 1e-6, SVR-ADA leads the other three.
    sweeps: &ten [mnist, cifar10]
    where: {l2: 1e-6}
    fast: *ada
    slow: [{label: katyusha}, {label: mig}, {label: svrg}]
    ratio: *leads
  - id: ten-classes-well-conditioned
    claim: At l2 = 1e-3, SVR-ADA leads Katyusha and MiG.
    sweeps: *ten
    where: {l2: 1e-3}
    fast: *ada
    slow: *rivals
    ratio: *leads
  - id: ten-classes-svrg-keeps-up
    claim: At l2 = 1e-3, SVRG is competitive with SVR-ADA.
    sweeps: *ten
    where: {l2: 1e-3}
    fast: *ada
    slow: *svrg
    ratio: *close
  - id: diverge-below-the-grid
    claim: All four methods diverge when L is below 0.0125. We try a half and a quarter of it.
    sweeps: [a9a_small_L, covtype_small_L]
    diverged: true
  - id: converge-on-the-grid
    claim: From L = 0.0125 to 0.5, all four converge.
    sweeps: [a9a, covtype, mnist, cifar10]
    diverged: false
