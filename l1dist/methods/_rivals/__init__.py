"""The methods with which the five papers compare themselves."""
