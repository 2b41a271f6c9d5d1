title: Khan, Balch and Dellaert (2005)
summary: >-
  Failures and position error of the MCMC, joint and independent particle filters on ants that
  touch. About 25 CPU-minutes a seed.
studies:
  - title: Twenty ants in a closed arena, 10,400 frames (table I)
    sweep: scenario=ants algo.samples=200,1000,2000 seed=range(100,103)
    trackers:
      Joint: algo=joint_pf
      Independent: algo=independent_pf
      MCMC: algo=mrf_mcmc
      MCMC, hard exclusion: algo=mrf_mcmc algo.overlap_penalty=5000
      MCMC as published: algo=mrf_mcmc_paper
    metrics: [failures, target_error]
    paper:
      - {tracker: Joint, algo.samples: 200, failures: 606, target_error: 9.99}
      - {tracker: Joint, algo.samples: 1000, failures: 491, target_error: 9.52}
      - {tracker: Joint, algo.samples: 2000, failures: 407, target_error: 9.33}
      - {tracker: Independent, algo.samples: 200, failures: 144, target_error: 5.23}
      - {tracker: Independent, algo.samples: 1000, failures: 79, target_error: 3.09}
      - {tracker: Independent, algo.samples: 2000, failures: 67, target_error: 2.89}
      - {tracker: MCMC as published, algo.samples: 200, failures: 47, target_error: 2.67}
      - {tracker: MCMC as published, algo.samples: 1000, failures: 29, target_error: 2.12}
      - {tracker: MCMC as published, algo.samples: 2000, failures: 26, target_error: 2.08}
    notes:
      - >-
        Samples are totals over all ants: 2,000 is the paper's 100 a target for the independent
        filters. Hard exclusion is the paper's γ = 5000; plain MCMC is our default soft penalty.
        As published, the filter also moves an ant by one Gaussian step, not by our mix of proposals.
      - >-
        The independent filters fail three to four times as often as in the paper. Our ants seek
        company and differ in darkness, both of which invite a filter to jump to its neighbour.
      - >-
        As published, MCMC fails about four times as often as in the paper at 2,000 samples, and ten
        times at 200. Our ants dart sideways at up to three times the motion model's spread, which
        Gaussian steps are slow to follow. It still fails less often than the other two filters, except
        at 200 samples, where the independent ones fail less.
      - >-
        With our proposals and hard exclusion, MCMC agrees with the paper at 2,000 samples, and is
        somewhat worse at 1,000. The soft penalty does better, since our ants' outlines overlap a
        little when they touch, and hard exclusion then forbids the true poses. At 200 samples, ten
        moves an ant are too few for either.
      - >-
        The joint filter gains even less from more samples than in the paper. It fails about every
        16 frames, as soon after each reset as the first of its twenty ants drifts 50 px away.
  - title: Ants that enter and leave a nest, 10,000 frames (table II)
    sweep: scenario=ants_nest algo.samples=500,750,1000 seed=range(100,103)
    trackers:
      Joint: algo=joint_pf
      MCMC: algo=mrf_mcmc
      MCMC as published: algo=mrf_mcmc_paper
    metrics: [failures, position_failures, number_failures]
    paper:
      - {tracker: Joint, algo.samples: 500, failures: 270, position_failures: 71, number_failures: 199}
      - {tracker: Joint, algo.samples: 750, failures: 250, position_failures: 55, number_failures: 195}
      - {tracker: Joint, algo.samples: 1000, failures: 236, position_failures: 55, number_failures: 181}
      - {tracker: MCMC as published, algo.samples: 500, failures: 35, position_failures: 6, number_failures: 29}
      - {tracker: MCMC as published, algo.samples: 750, failures: 31, position_failures: 7, number_failures: 24}
      - {tracker: MCMC as published, algo.samples: 1000, failures: 21, position_failures: 2, number_failures: 19}
    notes:
      - >-
        The joint filter's total is near the paper's, but its failures are mostly of position where
        the paper's are mostly of number. Ours come at a pace that suggests drift, as in table I, and
        each reset also clears a wrong count before it has lasted a second.
      - >-
        As published, MCMC agrees with the paper in its total and its number failures, and has more
        failures of position. Our default has about a seventh as many failures in all.
notes:
  - >-
    The paper's videos are not available, so the ants are simulated, by rules that differ from the
    trackers' motion model. Compare the order of the trackers more than the counts. The reasons
    given for each disagreement are the likely ones, and were not tested one by one.
  - >-
    Frame size, lengths, motion variances, the 50 px limit, the burn-in and the ten carried samples
    are the paper's. The proposals and the template's likelihood are ours: see the page of mrf_mcmc.
  - >-
    The paper has one run of each, and its ± is a spread over time. Our intervals are over three
    seeds. With so few, and an allowance for comparing every pair, the rankings call even large
    differences ties: read the means.
