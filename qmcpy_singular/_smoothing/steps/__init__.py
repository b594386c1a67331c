"""The steps that `Smoothed` can take. Each proposes forms, and the planner chooses among them."""
