"""Personalized PageRank for batches of seeds."""

from l1dist._pagerank.api import pagerank
from l1dist._pagerank.result import PageRankResult

__all__ = ["PageRankResult", "pagerank"]
