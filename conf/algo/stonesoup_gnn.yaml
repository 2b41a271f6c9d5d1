_target_: trackbench.algorithms.peers.stonesoup.StonesoupGnn
