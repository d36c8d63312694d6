"""The second-order machine's parameters. Defaults are those of the paper's Section IV."""

import math
from typing import Annotated

from pydantic import Field

from gym_gensync.validation import Frozen, Number


class Machine(Frozen):
    """A second-order generator.

    At load angle s it gives B(s) + D(s) ṡ, where B(s) = K sin s + X sin 2s and
    D(s) = C₁ cos² s + C₂ sin² s.
    """

    inertia_pu_s2: Annotated[Number, Field(ge=1e-3, le=100)] = 1.0
    """M = 2H/ω₀, per rad/s² of acceleration. The paper sets it to 1."""
    damping_pu_s: Annotated[Number, Field(ge=1e-4, le=100)] = 0.0531
    """D⁽⁰⁾: droop and friction, per rad/s of speed."""
    field_power_pu: Annotated[Number, Field(gt=0, le=100)] = 0.6434
    """K."""
    reluctance_power_pu: Annotated[Number, Field(ge=0, le=100)] = 0.0742
    """X."""
    q_damper_pu_s: Annotated[Number, Field(ge=1e-5, le=100)] = 0.0656
    """C₁, per rad/s of load angle rate."""
    d_damper_pu_s: Annotated[Number, Field(ge=1e-5, le=100)] = 0.00548
    """C₂, per rad/s of load angle rate."""

    @property
    def pull_out_angle_rad(self) -> float:
        """The load angle at which B peaks: the root of K cos s + 2X cos 2s."""
        field, reluctance = self.field_power_pu, self.reluctance_power_pu
        return math.acos(4 * reluctance / (field + math.sqrt(field**2 + 32 * reluctance**2)))


LEADER = Machine()
FOLLOWER = Machine(field_power_pu=0.4167)
