title: The five trackers from dim spots to bright ones
summary: >-
  Two streams of spots cross in the middle of the image. Every tracker meets the same movies, and
  along the sweep a seed keeps its true tracks, so only the brightness changes.
studies:
  - title: Accuracy against signal-to-noise ratio
    sweep: >-
      scenario=crossing scenario.snr_db=4,7,10,13,16
      algo=rjmcmc,mb_tbd,mcmcda,rbmcda,mrf_mcmc seed=range(100,110)
