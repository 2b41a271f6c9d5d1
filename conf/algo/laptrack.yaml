_target_: trackbench.algorithms.peers.laptrack.Laptrack
