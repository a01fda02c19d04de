"""Layers. Each computes in the type of its input and keeps float32 weights.

A layer has a reference implementation, and another only where XLA's compiler shows a gain on a TPU
or a GPU. What pays only on a CPU is in ``cpu/``, which the other paths never call.
"""
