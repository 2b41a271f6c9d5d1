_target_: trackbench.algorithms.baselines.greedy.Greedy
