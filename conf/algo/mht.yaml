_target_: trackbench.algorithms.baselines.mht.Mht
