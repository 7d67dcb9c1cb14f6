"""Active-set pursuit after Friedlander and Saunders: BPdual, the homotopy and OMP."""
