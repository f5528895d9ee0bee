"""Partitions, which give the same sums from other machines."""
