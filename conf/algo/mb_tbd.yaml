_target_: trackbench.algorithms.mb_tbd.MbTbd
