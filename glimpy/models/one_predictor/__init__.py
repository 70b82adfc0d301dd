"""What is shared by the models in which each unit has one mean, from one linear predictor."""
