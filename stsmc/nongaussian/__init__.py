"""Models whose observations have a `Density`, by the Laplace approximation.

Each class derives from its Gaussian counterpart. Other folders use `LaplaceFitter`, `LaplaceBatch`,
`LaplaceRun`, and the `Predictive` distributions of `Conditional` observations.
"""
