_target_: trackbench.algorithms.mb_tbd.CphdTbd
