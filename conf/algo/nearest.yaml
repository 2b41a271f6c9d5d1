_target_: trackbench.algorithms.baselines.nearest.Nearest
