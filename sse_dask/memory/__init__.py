"""The bath's memory: a reduced influence functional, or process tensor, in continuous time.

A memory is made from a bath and a seed, and knows nothing of systems or runs. Each frame has a folder of its own.
"""
