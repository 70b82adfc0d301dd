"""Nonparametric and semiparametric survival analysis: Kaplan-Meier curves, the log-rank test and Cox's model."""
