"""Physics only: parameters, the compiled equations, the bus and the PMU.

A plant is a module (``second_order``, ``phase_damping``, ``high_order``, ``replay``) with the
records ``Grid`` and ``Constants``, extending those in ``grid``, and these compiled functions:

- ``start(grid, constants, table, stream)``: complete a state whose load, leader angle and leader
  speed have been drawn, and set the bus.
- ``release_follower(grid, constants)``: complete the follower, whose angle and speed are set.
- ``open_step(grid, constants)`` and ``closed_step(grid, constants)``: the longest accurate step.
- ``advance_open(grid, constants, table, h)`` and ``advance_closed(...)``: take a step of ``h``
  seconds, over which the load is a straight line.
- ``connect(grid, constants)``: the contacts meet.

A plant that cannot run past contact leaves out the three functions for the closed breaker.
"""
