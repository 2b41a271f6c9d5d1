# What trackbench measured in a movie, in pixels and frames. When this file is used, each value is
# fixed; null has it measured again.
content: spots                   # What the movie shows
dark: false                      # Spots are darker than the background
fwhm: 4.2726                     # Width of a spot's core
halo_share: 0.16045              # Share of light in the wings
halo_fwhm: 8.5044                # Width of the wings
mismatch: 0.15                   # Share of a peak that the shape misses
background: null                 # A flat background; null fits a smooth one
background_spacing: 16.0         # Finest detail of that fit
gain: 1.0479                     # Noise variance added by a unit of light
offset: 15.534                   # Pixel value without light
read_noise: 0.0                  # Noise without light
noise_inflation: 1.7749          # Variance at a spot's scale, over that of white noise
brightness: 2237.8               # Typical total light of a spot
brightness_sd: 245.66            # Its spread
brightness_persistence: 0.95     # Its correlation from frame to frame
brightness_floor: 262.14         # The dimmest spot to track
bleaching: 0.0                   # Share of light lost a frame
blink: 0.01                      # Chance to be dark in a frame
motion: diffusion                # How spots move
step_sd: 0.74328                 # Random step on each axis
velocity_sd: 0.0                 # Directed step on each axis
velocity_persistence: 0.0        # Its correlation from frame to frame
modes: null                      # Several motions, in place of that one
switching: null                  # Chance of each next mode, by mode
shared_motion: null              # What all spots may share: none, shift or flow
survival: 0.99                   # Chance to live to the next frame
density: 35.576                  # Spots in view per 10,000 pixels
rings: false                     # Spots have rings of the opposite contrast
structure: false                 # The background has filaments, edges or the like
width_sd: 0.0                    # Spread of the log of a width
width_persistence: 0.9           # Its correlation from frame to frame
elongation_sd: 0.0               # Spread of elongation
elongation_persistence: 0.9      # Its correlation from frame to frame
blur: 0.0                        # Smear along a step, over its square
axial_fwhm: null                 # In a volume, a spot's width along z, in slices
axial_step: null                 # A step along z, in slices, for each pixel of one along x
