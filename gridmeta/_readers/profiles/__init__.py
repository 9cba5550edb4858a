"""Forecasts and prices in CSV files and workbooks."""
