"""Spike inference from calcium imaging."""
