"""The public estimators, one subject a file. `formulas` holds their mathematics."""
