_target_: trackbench.scenarios.vo2009.Vo2009
