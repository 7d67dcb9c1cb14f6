"""Personalized PageRank, for one query or for batches of them."""

from l1dist._pagerank.api import pagerank
from l1dist._pagerank.graph import Graph
from l1dist._pagerank.result import PageRankResult

__all__ = ["Graph", "PageRankResult", "pagerank"]
