"""The error of a filter, estimated without the clean image."""
