"""The commonest duties, with real fluids, handbook films and control loops.

It needs CoolProp and ht, which the `sim` extra installs; the rest of the simulator does not.
"""

from foulwatch_sim.ordinary.kinds import KINDS, ordinary_plant

__all__ = ["KINDS", "ordinary_plant"]
