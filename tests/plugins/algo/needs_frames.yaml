_target_: toys.NeedsFrames
