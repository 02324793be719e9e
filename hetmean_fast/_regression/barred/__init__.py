"""Regression with reported error bars."""
