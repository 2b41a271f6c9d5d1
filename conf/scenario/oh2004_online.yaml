_target_: trackbench.scenarios.oh2004_online.Oh2004Online
