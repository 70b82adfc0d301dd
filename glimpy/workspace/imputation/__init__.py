"""Imputes the vectors of a workspace, and completes it for each fit."""
