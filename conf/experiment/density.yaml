title: The five trackers from sparse spots to crowded ones
summary: >-
  Two streams of spots cross in the middle of the image, at 10 dB. Every tracker meets the same
  movies. Density is the mean number of spots in view per 10,000 pixels.
studies:
  - title: Accuracy against density
    sweep: >-
      scenario=crossing scenario.density=2,4,8,16,32
      algo=rjmcmc,mb_tbd,mcmcda,rbmcda,mrf_mcmc seed=range(100,110)
