"""Categories, survival times, matched sets, extra zeros and proportions."""
