"""The second-order machine's parameters. Defaults are those of the paper's Section IV."""

import math
from typing import Annotated

from pydantic import Field

from gym_gensync.validation import Frozen, Number


class Machine(Frozen):
    """A generator as the paper's second-order model, whose states are its angle and its speed.

    The load angle s is the angle by which the rotor leads the bus. On the bus, the machine gives
    the power P, and under the drive u its speed ω obeys

        P = B(s) + D(s) ṡ
        B(s) = K sin s + X sin 2s
        D(s) = C₁ cos² s + C₂ sin² s
        M ω̇ = u − P − D⁽⁰⁾ω

    The defaults are those of the paper's leader. Its follower differs only in K, which is 0.4167.
    """

    inertia_pu_s2: Annotated[Number, Field(ge=1e-3, le=100)] = 1.0
    """The inertia M = 2H/ω₀, which is the power that each rad/s² of acceleration takes, in pu·s².
    The paper sets it to 1.
    """
    damping_pu_s: Annotated[Number, Field(ge=1e-4, le=100)] = 0.0531
    """The damping D⁽⁰⁾, which is the power that droop and friction take for each rad/s of speed, in
    pu·s.
    """
    field_power_pu: Annotated[Number, Field(gt=0, le=100)] = 0.6434
    """The amplitude K of the power K sin s that the field winding gives at the load angle s, in pu.
    """
    reluctance_power_pu: Annotated[Number, Field(ge=0, le=100)] = 0.0742
    """The amplitude X of the power X sin 2s that the rotor's salient poles give at the load angle
    s, in pu.
    """
    q_damper_pu_s: Annotated[Number, Field(ge=1e-5, le=100)] = 0.0656
    """The q-axis damper's coefficient C₁, in pu·s. It is the power for each rad/s at which the load
    angle changes, at a load angle of 0.
    """
    d_damper_pu_s: Annotated[Number, Field(ge=1e-5, le=100)] = 0.00548
    """The d-axis damper's coefficient C₂, in pu·s. It is the power for each rad/s at which the load
    angle changes, at a load angle of π/2.
    """

    @property
    def pull_out_angle_rad(self) -> float:
        """The load angle at which the power B peaks, in rad: the root of K cos s + 2X cos 2s."""
        field, reluctance = self.field_power_pu, self.reluctance_power_pu
        return math.acos(4 * reluctance / (field + math.sqrt(field**2 + 32 * reluctance**2)))


LEADER = Machine()
FOLLOWER = Machine(field_power_pu=0.4167)
