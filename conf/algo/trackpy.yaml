_target_: trackbench.algorithms.peers.trackpy.Trackpy
