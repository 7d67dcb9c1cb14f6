"""Friedlander and Saunders: BPdual, the homotopy, OMP and reweighting, on one updated factor."""
