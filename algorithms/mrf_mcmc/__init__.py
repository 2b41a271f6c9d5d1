"""Particle filters for targets that interact (Khan, Balch and Dellaert, 2005).

The posterior of a frame is a product of three things (equation 16): each target's likelihood
ratio, a potential for each pair of neighbours, and a prior that the previous frame's samples
predict. `mrf_mcmc` samples it with a reversible-jump chain that changes one target a step.
`joint_pf` samples it by importance, and `independent_pf` leaves the potentials out.
"""

from .trackers import IndependentPf, JointPf, MrfMcmc

__all__ = ["IndependentPf", "JointPf", "MrfMcmc"]
