title: Murata and Suzuki (2017), DASVRDA
notes:
  - Only the supplement was at hand. Its Section F gives the tuning, but no data, batch size, budget or outcome. We use a9a with unit-norm rows, b = sqrt(n) rounded up to 181, and 100 passes.
  - The claims below are therefore ours. They state the comparison that the tuning was built for, and are not quotations.
  - Its tuned epoch lengths, n/1000 to 5n, could count steps or rows. We read them as steps, as its m = 2n/b does. Those of n and more then need over 100 passes for one epoch, and are skipped.
  - APCG has no mini-batch form here and runs with b = 1. Its learning rate is read as 1/L, and Katyusha's as 1/(3L). Points that APCG's theory excludes are skipped.
  - Catalyst runs one inner epoch for each outer step, not to a set accuracy.
  - All 64,350 points run on seed 0. The winners then run on five other seeds, and those are judged.

sweeps:
  section_f: {experiment: section_f}
  winners: {experiment: section_f, winners_of: section_f, seeds: [1, 2, 3, 4, 5]}

figures:
  section-f: {sweeps: [winners], columns: 3}

claims:
  - id: leads-lasso
    claim: With (l1, l2) = (1e-4, 0), DASVRDA with adaptive restarts leads every rival.
    sweeps: [winners]
    where: {l1: 1e-4, l2: 0}
    fast: &adaptive {label: dasvrda_adaptive}
    slow:
      - {label: svrg_pp}
      - &acc {label: acc_prox_svrg}
      - &uc {label: catalyst_svrg}
      - &uc_acc {label: catalyst_acc_svrg}
      - &apcg {label: apcg}
      - &katyusha {label: katyusha}
    ratio: &leads [1.1]
  - id: leads-elastic-net
    claim: With (l1, l2) = (1e-4, 1e-6), DASVRDA with adaptive restarts leads every rival.
    sweeps: [winners]
    where: &net {l1: 1e-4, l2: 1e-6}
    fast: *adaptive
    slow: &rivals [{label: svrg}, *acc, *uc, *uc_acc, *apcg, *katyusha]
    ratio: *leads
  - id: leads-ridge
    claim: With (l1, l2) = (0, 1e-6), DASVRDA with adaptive restarts leads every rival.
    sweeps: [winners]
    where: &ridge {l1: 0, l2: 1e-6}
    fast: *adaptive
    slow: *rivals
    ratio: *leads
  - id: restarts-help-lasso
    claim: With (l1, l2) = (1e-4, 0), adaptive restarts improve on none.
    sweeps: [winners]
    where: {l1: 1e-4, l2: 0}
    fast: *adaptive
    slow: [{label: dasvrda}]
    ratio: *leads
  - id: adaptive-keeps-up-elastic-net
    claim: With (l1, l2) = (1e-4, 1e-6), adaptive restarts keep up with a tuned interval.
    sweeps: [winners]
    where: *net
    fast: {label: dasvrda}
    slow: [*adaptive]
    ratio: &close [0, 1.5]
  - id: adaptive-keeps-up-ridge
    claim: With (l1, l2) = (0, 1e-6), adaptive restarts keep up with a tuned interval.
    sweeps: [winners]
    where: *ridge
    fast: {label: dasvrda}
    slow: [*adaptive]
    ratio: *close
