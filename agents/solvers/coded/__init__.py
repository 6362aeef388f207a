"""Allocations and MCSs for a coded link, on gains that are known only by their law."""
