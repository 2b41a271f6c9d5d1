_target_: trackbench.algorithms.mcmcda.tracker.McmcdaOnline
