"""Reversible-jump MCMC over whole tracks, straight from the pixels (Jiang and Singh, 2016).

The chain's state is a set of tracks, each a run of (x, y, brightness, lit) over frames. Its
density is the product of the tracks' priors (`prior`) and the likelihood of the movie given their
summed light. Velocities are integrated out, and drawn only where a move needs them.

Every move edits a copy of one or two tracks, then accepts or rejects it:

    jumps            birth and death, extension and reduction
    links            the state move, which relinks tracks, and the bridging of gaps
    stacks           splitting and merging tracks that share a spot
    refine           new states for a few frames of a track
    particle_gibbs   new states for a whole track
    gradient         new states for all tracks at once, from gradients in JAX

They propose through `guide` (a Gaussian stand-in for the prior), `growth` (the next state, from
the residual image) and `seeds` (where to try a birth). `sampler` is one chain, `learning`
draws its parameters, `run` takes several through `burn_in` on the threads of `lanes`, and
`consensus` turns their samples into one answer.
"""
