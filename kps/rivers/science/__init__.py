"""The methods that the river processors share: rating curves and stage screening."""
