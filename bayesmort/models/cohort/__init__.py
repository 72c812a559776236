"""Renshaw-Haberman and age-period-cohort."""
