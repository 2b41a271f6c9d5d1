_target_: trackbench.scenarios.file.File
