"""The reference controllers. Build them with ``gym_gensync.make_controller``.

Imports within this package are relative, so that it also loads under another name where a user's
own ``controllers`` package hides it.
"""
