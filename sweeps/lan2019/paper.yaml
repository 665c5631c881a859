title: Lan, Li and Zhou (2019), Varag
notes:
  - The paper names no budget and no scaling. We use 300 passes and unit-norm rows, on which its mean L and our largest L agree. Nothing is tuned.
  - Its "Diabetes" set is taken to be diabetic_retinopathy, which has the stated 1,151 rows.
  - SVRG++'s step 1/(7 L) and FGM's restart rule are recalled or derived, not checked against their papers.
  - With no penalty the optimum is uncertified.

sweeps:
  logistic: {experiment: lan_logistic, seeds: &seeds [0, 1, 2, 3, 4]}
  lasso: {experiment: lan_lasso, seeds: *seeds}
  quadratic: {experiment: lan_quadratic, seeds: *seeds}

figures:
  figures-1-to-3: {sweeps: [logistic, lasso, quadratic], columns: 2}

claims:
  - id: varag-leads-diabetes
    claim: On the Diabetes set, Varag converges faster than SVRG++ and Katyusha.
    sweeps: [logistic, lasso]
    where: {dataset: diabetic_retinopathy}
    fast: {label: varag}
    slow: &rivals [{label: svrg_pp}, {label: katyusha}]
    ratio: &leads [1.1]
  - id: varag-leads-breast-cancer
    claim: On the Breast Cancer Wisconsin set, Varag converges faster than SVRG++ and Katyusha.
    sweeps: [logistic, lasso]
    where: {dataset: breast_cancer_wisconsin}
    fast: {label: varag}
    slow: *rivals
    ratio: *leads
  - id: beats-fgm-diabetes
    claim: On the quadratic problem from the Diabetes set, Varag with restarts outperforms FGM.
    sweeps: [quadratic]
    fast: &small_varag {label: varag_restart, dataset: diabetic_retinopathy (planted)}
    slow: [&small_fgm {label: fgm, dataset: diabetic_retinopathy (planted)}]
    ratio: *leads
  - id: beats-fgm-parkinsons
    claim: On the quadratic problem from the Parkinsons set, Varag with restarts outperforms FGM.
    sweeps: [quadratic]
    fast: &large_varag {label: varag_restart, dataset: parkinsons (planted)}
    slow: &large_fgm [{label: fgm, dataset: parkinsons (planted)}]
    ratio: *leads
  - id: lead-grows-with-rows
    claim: Varag's advantage over FGM grows with the number of rows, from 1,151 to 5,875.
    sweeps: [quadratic]
    fast: *large_varag
    slow: *large_fgm
    relative_to: [*small_varag, *small_fgm]
    ratio: *leads
