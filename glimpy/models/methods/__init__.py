"""The GLM, and the estimators other than the likelihood engine: a module or a folder for each."""
