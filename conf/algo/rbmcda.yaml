_target_: trackbench.algorithms.rbmcda.tracker.Rbmcda
