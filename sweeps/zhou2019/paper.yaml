title: Zhou (2019), MiG and SSNM
notes:
  - Figure 2.2 uses the theory's parameters. The thesis's text names no budget; ours is 600 passes on a9a and 400 on covtype.
  - An epoch is each method's own. SSNM's is n steps and 2 passes; Katyusha's and MiG's is 2n steps and 3 passes.
  - Appendix A ran rcv1 and kddb on up to 20 threads. The sweeps news20 and generated are other data, and their verdicts are about that data alone. The second is generated in rcv1's shape.
  - Its methods are tuned on seed 0 for each thread count. The winners then run on three other seeds, and those are judged. Times depend on the machine.
  - Its grids are small, and sparse_mig's winner lies on their edge, so the ranking of these three is weak evidence. Each sweep's own report has the figure of speed-up against threads.

sweeps:
  a9a: {experiment: zhou_a9a, seeds: [0, 1, 2]}
  covtype: {experiment: zhou_covtype, seeds: [0, 1, 2]}
  news20_tuning: {experiment: asynchronous}
  news20: {experiment: asynchronous, winners_of: news20_tuning, seeds: &fresh [1, 2, 3]}
  generated_tuning:
    experiment: asynchronous
    set: &generated [datasets=generated_rcv1_shape, l2=1e-7, passes=24]
  generated: {experiment: asynchronous, set: *generated, winners_of: generated_tuning, seeds: *fresh}
  rcv1_tuning: {experiment: asynchronous, set: &rcv1 [datasets=rcv1, l2=1e-9], optional: true}
  rcv1: {experiment: asynchronous, set: *rcv1, winners_of: rcv1_tuning, seeds: *fresh}
  kddb_tuning: {experiment: asynchronous, set: &kddb [datasets=kddb, l2=1e-10], optional: true}
  kddb: {experiment: asynchronous, set: *kddb, winners_of: kddb_tuning, seeds: *fresh}

figures:
  figure-2-2: {sweeps: [a9a, covtype], columns: 2}
  figure-a-1-passes: {sweeps: &sparse [rcv1, kddb, news20, generated], columns: 2}
  figure-a-1-seconds: {sweeps: *sparse, columns: 2, against: seconds}

claims:
  - id: ssnm-slowdown-a9a
    claim: When l2 falls tenfold, SSNM slows by about sqrt(10).
    sweeps: [a9a]
    where: {label: ssnm}
    <<: &a9a_tenfold {fast: {l2: 1e-6}, slow: [{l2: 1e-7}], ratio: [2, 5]}
  - id: katyusha-slowdown-a9a
    claim: When l2 falls tenfold, Katyusha slows by about sqrt(10).
    sweeps: [a9a]
    where: {label: katyusha}
    <<: *a9a_tenfold
  - id: mig-slowdown-a9a
    claim: When l2 falls tenfold, MiG slows by about sqrt(10).
    sweeps: [a9a]
    where: {label: mig}
    <<: *a9a_tenfold
  - id: saga-slows-more-a9a
    claim: SAGA slows by more than MiG does.
    sweeps: [a9a]
    fast: {label: saga, l2: 1e-6}
    slow: [{label: saga, l2: 1e-7}]
    relative_to: [{label: mig, l2: 1e-6}, {label: mig, l2: 1e-7}]
    ratio: &leads [1.1]
  - id: ssnm-slowdown-covtype
    claim: When l2 falls tenfold, SSNM slows by about sqrt(10).
    sweeps: [covtype]
    where: {label: ssnm}
    <<: &covtype_tenfold {fast: {l2: 1e-8}, slow: [{l2: 1e-9}], ratio: [2, 5]}
  - id: katyusha-slowdown-covtype
    claim: When l2 falls tenfold, Katyusha slows by about sqrt(10).
    sweeps: [covtype]
    where: {label: katyusha}
    <<: *covtype_tenfold
  - id: mig-slowdown-covtype
    claim: When l2 falls tenfold, MiG slows by about sqrt(10).
    sweeps: [covtype]
    where: {label: mig}
    <<: *covtype_tenfold
  - id: saga-slows-more-covtype
    claim: SAGA slows by more than MiG does.
    sweeps: [covtype]
    fast: {label: saga, l2: 1e-8}
    slow: [{label: saga, l2: 1e-9}]
    relative_to: [{label: mig, l2: 1e-8}, {label: mig, l2: 1e-9}]
    ratio: *leads

  - id: ssnm-leads-in-epochs-1e-8
    claim: On covtype, SSNM is faster than Katyusha and MiG in epochs.
    where: {l2: 1e-8}
    unit: epoch
    <<: &ssnm_leads
      sweeps: [covtype]
      fast: {label: ssnm}
      slow: [{label: katyusha}, {label: mig}]
      ratio: *leads
  - id: ssnm-leads-in-epochs-1e-9
    claim: On covtype, SSNM is faster than Katyusha and MiG in epochs.
    where: {l2: 1e-9}
    unit: epoch
    <<: *ssnm_leads
  - id: ssnm-leads-in-passes-1e-8
    claim: The same, if the thesis's epochs are passes over the data.
    where: {l2: 1e-8}
    <<: *ssnm_leads
  - id: ssnm-leads-in-passes-1e-9
    claim: The same, if the thesis's epochs are passes over the data.
    where: {l2: 1e-9}
    <<: *ssnm_leads

  - id: katyusha-ahead-1e-6
    sweeps: [a9a]
    where: {l2: 1e-6}
    <<: &slightly_ahead
      claim: Katyusha is slightly faster than MiG in oracle calls.
      fast: {label: katyusha}
      slow: [{label: mig}]
      ratio: [1, 1.5]
  - {id: katyusha-ahead-1e-7, sweeps: [a9a], where: {l2: 1e-7}, <<: *slightly_ahead}
  - {id: katyusha-ahead-1e-8, sweeps: [covtype], where: {l2: 1e-8}, <<: *slightly_ahead}
  - {id: katyusha-ahead-1e-9, sweeps: [covtype], where: {l2: 1e-9}, <<: *slightly_ahead}

  - id: async-mig-leads
    claim: Asynchronous MiG significantly outperforms KroMagnon and ASAGA in oracle calls.
    sweeps: *sparse
    where: {threads: 2}
    fast: {label: sparse_mig}
    slow: [{label: kromagnon}, {label: asaga}]
    ratio: *leads
  - id: threads-speed-up-mig
    where: {label: sparse_mig}
    <<: &speed_up
      claim: More threads reach a gap of 1e-5 sooner. We ask 1.5 times sooner of two.
      sweeps: [rcv1, news20, generated]
      unit: seconds
      gap: 1e-5
      fast: {threads: 2}
      slow: [{threads: 1}]
      ratio: [1.5]
  - {id: threads-speed-up-kromagnon, where: {label: kromagnon}, <<: *speed_up}
  - {id: threads-speed-up-asaga, where: {label: asaga}, <<: *speed_up}
