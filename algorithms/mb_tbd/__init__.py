"""Track-before-detect with random finite sets (Vo, Vo, Pham and Suter, 2009).

Where targets do not overlap, the likelihood of a frame is a product of one ratio g(x) a target
(equation 3). Three kinds of prior then keep their form, and each update multiplies something by
g: the odds of a Bernoulli component, or the intensity of a Poisson or an i.i.d. cluster process.
So one weighted `Cloud` of particles serves all three filters, which differ in what its mass means.
"""

from .trackers import CphdTbd, MbTbd, PhdTbd

__all__ = ["CphdTbd", "MbTbd", "PhdTbd"]
