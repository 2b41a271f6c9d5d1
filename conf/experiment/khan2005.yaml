title: Khan, Balch and Dellaert (2005)
summary: >-
  Failures and position error of the MCMC, joint and independent particle filters on ants that
  touch. About 10 CPU-minutes a seed.
studies:
  - title: Twenty ants in a closed arena, 10,400 frames (table I)
    sweep: scenario=ants algo.samples=200,1000,2000 seed=range(100,103)
    trackers:
      Joint: algo=joint_pf
      Independent: algo=independent_pf
      MCMC: algo=mrf_mcmc
      MCMC, hard exclusion: algo=mrf_mcmc algo.overlap_penalty=5000
    metrics: [failures, target_error]
    paper:
      - {tracker: Joint, algo.samples: 200, failures: 606, target_error: 9.99}
      - {tracker: Joint, algo.samples: 1000, failures: 491, target_error: 9.52}
      - {tracker: Joint, algo.samples: 2000, failures: 407, target_error: 9.33}
      - {tracker: Independent, algo.samples: 200, failures: 144, target_error: 5.23}
      - {tracker: Independent, algo.samples: 1000, failures: 79, target_error: 3.09}
      - {tracker: Independent, algo.samples: 2000, failures: 67, target_error: 2.89}
      - {tracker: "MCMC, hard exclusion", algo.samples: 200, failures: 47, target_error: 2.67}
      - {tracker: "MCMC, hard exclusion", algo.samples: 1000, failures: 29, target_error: 2.12}
      - {tracker: "MCMC, hard exclusion", algo.samples: 2000, failures: 26, target_error: 2.08}
  - title: Ants that enter and leave a nest, 10,000 frames (table II)
    sweep: scenario=ants_nest algo.samples=500,750,1000 seed=range(100,103)
    trackers:
      Joint: algo=joint_pf
      MCMC: algo=mrf_mcmc
    metrics: [failures, position_failures, number_failures]
    paper:
      - {tracker: Joint, algo.samples: 500, failures: 270, position_failures: 71, number_failures: 199}
      - {tracker: Joint, algo.samples: 750, failures: 250, position_failures: 55, number_failures: 195}
      - {tracker: Joint, algo.samples: 1000, failures: 236, position_failures: 55, number_failures: 181}
      - {tracker: MCMC, algo.samples: 500, failures: 35, position_failures: 6, number_failures: 29}
      - {tracker: MCMC, algo.samples: 750, failures: 31, position_failures: 7, number_failures: 24}
      - {tracker: MCMC, algo.samples: 1000, failures: 21, position_failures: 2, number_failures: 19}
