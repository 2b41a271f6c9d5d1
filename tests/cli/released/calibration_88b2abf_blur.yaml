# What trackbench measured in a movie, in pixels and frames. When this file is used, each value is
# fixed; null has it measured again.
content: spots                   # What the movie shows
dark: false                      # Spots are darker than the background
fwhm: 2.2223                     # Width of a spot's core
halo_share: 0.0                  # Share of light in the wings
halo_fwhm: 7.0                   # Width of the wings
mismatch: 0.0                    # Share of a peak that the shape misses
background: null                 # A flat background; null fits a smooth one
background_spacing: 12.0         # Finest detail of that fit
gain: 1.2986                     # Noise variance added by a unit of light
offset: 0.0                      # Pixel value without light
read_noise: 16.242               # Noise without light
noise_inflation: 1.0             # Variance at a spot's scale, over that of white noise
brightness: 1732.5               # Typical total light of a spot
brightness_sd: 138.6             # Its spread
brightness_persistence: 0.88575  # Its correlation from frame to frame
brightness_floor: 345.98         # The dimmest spot to track
bleaching: 0.0076581             # Share of light lost a frame
blink: 0.01                      # Chance to be dark in a frame
motion: directed                 # How spots move
step_sd: 0.63327                 # Random step on each axis
velocity_sd: 2.4743              # Directed step on each axis
velocity_persistence: 0.96098    # Its correlation from frame to frame
modes: null                      # Several motions, in place of that one
switching: null                  # Chance of each next mode, by mode
shared_motion: null              # What all spots may share: none, shift or flow
survival: 0.9692                 # Chance to live to the next frame
density: 18.579                  # Spots in view per 10,000 pixels
rings: false                     # Spots have rings of the opposite contrast
structure: false                 # The background has filaments, edges or the like
width_sd: 0.03                   # Spread of the log of a width
width_persistence: 0.98          # Its correlation from frame to frame
elongation_sd: 0.038447          # Spread of elongation
elongation_persistence: 0.98     # Its correlation from frame to frame
blur: 0.028166                   # Smear along a step, over its square
axial_fwhm: null                 # In a volume, a spot's width along z, in slices
axial_step: null                 # A step along z, in slices, for each pixel of one along x
