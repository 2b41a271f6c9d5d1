_target_: trackbench.scenarios.oh2004.Oh2004
