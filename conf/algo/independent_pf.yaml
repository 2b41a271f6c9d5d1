_target_: trackbench.algorithms.mrf_mcmc.IndependentPf
