title: Which of the five trackers wins, by brightness and crowding
summary: >-
  Two streams of spots cross in the middle of the image. Every tracker meets the same movies.
  Density is the mean number of spots in view per 10,000 pixels.
studies:
  - title: Accuracy over signal-to-noise ratio and density
    sweep: >-
      scenario=crossing scenario.snr_db=4,7,10,13,16 scenario.density=2,4,8,16
      algo=rjmcmc,mb_tbd,mcmcda,rbmcda,mrf_mcmc seed=range(100,106)
