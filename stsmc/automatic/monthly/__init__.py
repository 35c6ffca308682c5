"""Monthly, quarterly and yearly series, whose candidates are estimated.

`scoring` fits the `candidates` and weighs them by their one-step densities. The outcome is a
`choice.Choice`, to which `refinement` may add a periodic variance or interventions.
"""
