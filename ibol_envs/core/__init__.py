"""What every model shares: the problem, the instance, the step, the two Gymnasium shells and the LP."""
