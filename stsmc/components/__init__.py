"""The components of structural models, and their assembly into one system.

The names below are public, for writing another component. Other folders also use the component
classes, a model's `Assembler`, and the `Structure` and `ParameterSpace` that it builds.
"""

from ..kernels import Term
from .base import Block, Component, Orders, Setting
from .parameters import Parameter

__all__ = ["Block", "Component", "Orders", "Parameter", "Setting", "Term"]
