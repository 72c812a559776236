"""Life tables for arrays of death rates with any dims."""

from bayesmort.lifetables.tables import life_expectancy, life_table

__all__ = ["life_expectancy", "life_table"]
